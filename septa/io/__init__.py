"""Case files, tables, protocols and units. The public names are exported by `septa`."""
