"""Lightning's front door: the user's own Trainer, loggers and callbacks."""

import csv
import runpy

import lightning
import pytest
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from problems import CASES, FORWARD, QUICK, ROOT, holds

import deepcva as dc

SILENT = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}


def fitted(steps, callback, ckpt_path=None, **changes):
    module = dc.BSDEModule(**FORWARD | changes, architecture="mlp", time_steps=4)
    trainer = lightning.Trainer(max_steps=steps, callbacks=[callback], **SILENT)
    trainer.fit(module, datamodule=dc.BrownianDataModule(module, 16, batches_per_epoch=10), ckpt_path=ckpt_path)
    return module


@pytest.mark.slow
def test_the_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = runpy.run_path(str(ROOT / "examples/own_trainer.py"), run_name="__main__")["result"]
    for closeout, truth in CASES["forward"]["adjustments"].items():
        assert holds(result.closeouts[closeout].cva, truth) and result.closeouts[closeout].cva.half_width < truth / 50
    with next(tmp_path.rglob("metrics.csv")).open() as file:
        assert {"loss", "y0/replacement", "cva/risk_free"} <= set(csv.DictReader(file).fieldnames)


def test_a_checkpoint_goes_on_as_if_never_stopped(tmp_path):
    whole = fitted(20, ModelCheckpoint(tmp_path, "{step}", save_top_k=-1))
    resumed = fitted(20, ModelCheckpoint(tmp_path / "again"), tmp_path / "step=10.ckpt")
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=0)
    with pytest.raises(dc.InputError, match="counterparty.hazard"):
        fitted(20, ModelCheckpoint(tmp_path / "other"), tmp_path / "step=10.ckpt", counterparty=dc.Credit(hazard=0.3))


@pytest.mark.slow
def test_loggers_callbacks_and_clipping_on_the_command_line(cli):
    saver = "{_target_:lightning.pytorch.callbacks.ModelCheckpoint,monitor:loss,dirpath:kept}"
    run = cli(f"{QUICK} trainer.logger=csv trainer.callbacks=[{saver}] trainer.devices=auto")
    assert run.code == 0 and list(run.folder.glob("events.*")) and list(run.folder.parent.glob("kept/*.ckpt"))
    assert "final/cva" in next(run.folder.rglob("metrics.csv")).read_text()
    clipped = cli(f"{QUICK} trainer.gradient_clip_val=1e-12 solver.max_iterations=100 solver.max_paths=256", "clipped")
    assert clipped.result["history"][9]["loss"] > 5 * run.result["history"][9]["loss"]
