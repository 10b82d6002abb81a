"""The default search on any model. Each layer removes one kind of difficulty, and searches what is left."""
