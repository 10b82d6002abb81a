from pathlib import Path


def pytest_ignore_collect(collection_path, config):
    """The oldest environment has only the core dependencies, so it must not import the files that it does not run."""
    if config.getoption("markexpr") == "oldest" and collection_path.name.startswith("test_"):
        return "pytest.mark.oldest" not in Path(collection_path).read_text() or None
    return None
