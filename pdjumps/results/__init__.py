"""What a detection hands back: labelled fields, reprs, xarray export and plots."""
