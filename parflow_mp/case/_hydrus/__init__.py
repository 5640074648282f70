"""A HYDRUS-1D project as a case file: the readers of its files, and their translation. Private."""
