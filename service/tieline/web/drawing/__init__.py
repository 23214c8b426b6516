"""The one-line diagram and the plots, drawn once for the page and the command line alike."""
