"""Reports, figures and plots."""
