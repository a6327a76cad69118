"""Other programs' files. A reader gives a `Listing` of what a file says; `assembly` makes an instance's parts of it."""
