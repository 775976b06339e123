import numpy as np
import pytest

from pfc_firedrake.backends.box.cell_waves import CellWaves


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("count", [1, 3, 20, 49, 60, 64, 75, 122, 163, 256, 401, 1000])
def test_each_way_of_summing_gives_the_plain_sums(count, mirrored):
    waves, random = CellWaves(count, count * (1 + mirrored)), np.random.default_rng(0)
    assert sorted(waves.numbers) == list(range(count * (1 + mirrored) // 2 + 1))
    table, scratch = waves.table().reshape(-1, count), np.empty(3 * waves.room)
    values, amplitudes = random.random((count, 3)), random.random((len(table), 3))
    sums, spread = np.empty_like(amplitudes), np.empty_like(values)
    waves.forward(values, scratch, sums)
    waves.back(amplitudes, scratch, spread)
    np.testing.assert_allclose(sums, table @ values, atol=1e-9)
    np.testing.assert_allclose(spread, table.T @ amplitudes, atol=1e-9)
