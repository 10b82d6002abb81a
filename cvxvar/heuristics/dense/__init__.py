"""The compiled search on tail terms, in a dense form of the Model."""
