"""Read tables from the files that users have: `tables` leads from the bytes to a frame."""
