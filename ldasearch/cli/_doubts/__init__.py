"""What a table leaves open: the record of a doubt, the signs of one, and its answer."""
