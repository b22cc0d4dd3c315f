"""What is asked, with no method in it. The public names are exported by `septa`."""
