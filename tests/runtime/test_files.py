import errno
import os
import shutil
import stat

import numpy as np
import pytest

import jaxsv
from jaxsv.runtime.checkpoint import Checkpoint, claimed
from jaxsv.runtime.files import check_writable, write_whole


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666])
def test_a_file_keeps_its_permissions_and_its_links(tmp_path, mode):
    (path := tmp_path / "fit.nc").write_bytes(b"old")
    path.chmod(mode)
    (link := tmp_path / "latest.nc").symlink_to(path)
    write_whole(link, b"new")
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (b"new", mode)


def test_too_little_room_is_found_beforehand(tmp_path):
    with pytest.raises(OSError, match="No space left"):
        check_writable(tmp_path / "fit.nc", 2 * shutil.disk_usage(tmp_path).total)


def test_a_checkpoint_that_cannot_be_written_warns_once_and_keeps_the_last(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    checkpoint = Checkpoint(tmp_path / "run.npz")
    checkpoint.write([np.ones(2)], [])
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.warns(UserWarning, match="No space left.*The run goes on") as caught:
        list(map(checkpoint.write, [[np.zeros(2)]] * 2, [[]] * 2))
    assert len(caught) == 1
    assert Checkpoint(tmp_path / "run.npz").found[0].tolist() == [1, 1]


def test_two_runs_cannot_share_a_checkpoint(tmp_path):
    truth = {"mu": 0.0, "phi": 0.9, "sigma": 0.3}
    with claimed(path := tmp_path / "run.npz"):
        with pytest.raises(ValueError, match="Another run is using"):
            jaxsv.study(jaxsv.SV(), truth, n=50, checkpoint=path)
        with pytest.raises(ValueError, match="Another run is using"):
            jaxsv.fit(jaxsv.SV(), [1.0, -1.0, 0.5] * 10, checkpoint=path)
    with claimed(path):
        pass
    assert list(tmp_path.iterdir()) == []
