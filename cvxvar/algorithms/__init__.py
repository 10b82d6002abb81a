"""One file per method, all with the signature `(model, run, **settings) -> None`."""
