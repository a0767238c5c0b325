"""What needs a package that is not installed by default."""

from importlib.util import find_spec


def require_parquet() -> None:
    if find_spec("pyarrow") is None:
        raise ValueError("Parquet needs the package pyarrow; run `pip install pyarrow`.")


def require_sumo(*packages: str) -> None:
    if not all(map(find_spec, packages)):
        raise ValueError(
            'SUMO is not installed; in a clone of acc-jax, run `pip install -e ".[sumo]"`.'
        )
