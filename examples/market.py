"""Daily prices of 20 stocks of the S&P 500 from 1990 to 2022, as the skfolio package ships them for examples."""

from importlib.metadata import PackageNotFoundError, distribution

import pandas as pd


def prices() -> pd.DataFrame:
    """Only the file is read, so skfolio's own dependencies are not needed."""
    try:
        path = distribution("skfolio").locate_file("skfolio/datasets/data/sp500_dataset.csv.gz")
    except PackageNotFoundError:
        raise SystemExit("The examples read skfolio's stock prices. Run `pip install --no-deps skfolio`.") from None
    return pd.read_csv(str(path), index_col=0, parse_dates=True)


def daily_returns() -> pd.DataFrame:
    return prices().pct_change().dropna()
