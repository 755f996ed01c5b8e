"""Pictures of a registration: a figure, an HTML report and a window."""
