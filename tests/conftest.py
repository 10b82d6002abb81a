import gc
from pathlib import Path


def pytest_collection_finish():
    """What the imports made is never garbage, and looking through it again and again takes a tenth of the time."""
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_ignore_collect(collection_path, config):
    """The oldest environment has only the core dependencies, so it must not import the files that it does not run."""
    if config.getoption("markexpr").startswith("oldest") and collection_path.name.startswith("test_"):
        return "pytest.mark.oldest" not in Path(collection_path).read_text() or None
    return None
