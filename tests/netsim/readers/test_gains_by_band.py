import numpy as np
import pytest
from scipy.io import savemat

from netsim import InputError, readers
from netsim.config.nodes import gather
from netsim.config.tables import NetworkTable

GAINS = np.random.default_rng(0).uniform(1e-9, 1e-6, (2, 3, 3)) * (1 - np.eye(3))


def nodes_of(gains, **keys):
    return gather(NetworkTable(gains=gains if isinstance(gains, list) else str(gains), **keys), seed=0)


def test_each_band_keeps_its_own_matrix(tmp_path):
    np.save(tmp_path / "g.npy", GAINS)
    np.savez(tmp_path / "g.npz", G=GAINS)
    savemat(tmp_path / "g.mat", {"G": GAINS})
    for given in (GAINS.tolist(), *tmp_path.iterdir()):
        nodes = nodes_of(given)
        assert np.array_equal(nodes.gain, GAINS) and nodes.ids == ("1", "2", "3") and not nodes.diagonal_given
    assert readers.describe(tmp_path / "g.npy")["bands"] == 2


def test_the_keys_of_a_gains_file_apply_to_every_band(tmp_path):
    with np.errstate(divide="ignore"):
        np.save(path := tmp_path / "g.npy", 10 * np.log10(GAINS).swapaxes(1, 2))
    nodes = nodes_of(path, matrix_rows="rx")
    assert np.allclose(nodes.gain, GAINS, rtol=1e-12, atol=0) and not nodes.diagonal_given


def test_a_matrix_beside_a_stack_is_read_unless_the_stack_is_named(tmp_path):
    np.savez(path := tmp_path / "g.npz", mean=GAINS[0], each=GAINS)
    assert np.array_equal(nodes_of(path).gain, GAINS[0])
    assert np.array_equal(nodes_of(path, sheet="each").gain, GAINS)


def test_bands_that_come_last_are_refused(tmp_path):
    np.save(path := tmp_path / "g.npy", last := np.moveaxis(GAINS, 0, 2))
    for given in (path, last.tolist()):
        with pytest.raises(InputError, match=r"gains.*\(bands, nodes, nodes\)"):
            nodes_of(given)


def test_a_given_diagonal_is_noticed_and_left_out(tmp_path, saved):
    np.save(path := tmp_path / "g.npy", GAINS + 1e-3 * np.eye(3))
    for given in (
        path,
        np.load(path).tolist(),
        np.load(path)[0].tolist(),
        saved("tx,rx,gain\na,b,-70\na,a,-9"),
    ):
        nodes = nodes_of(given)
        assert nodes.diagonal_given and not nodes.gain.diagonal(0, -2, -1).any()
