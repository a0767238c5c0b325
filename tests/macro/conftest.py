"""Compiling dominates these tests, so nearly all use 400 cells and three moments."""

import pytest

import acc_jax as acc
from tests.cases import example_1_controller


@pytest.fixture(scope="session")
def fluid():
    return acc.macro.Fluid(example_1_controller())


@pytest.fixture(scope="session")
def ring():
    return acc.macro.Grid(0.0, 1000.0, cells=400, boundary="periodic")
