"""The deep BSDE under your own Lightning Trainer: fit, test and predict."""

import lightning
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger

import deepcva

module = deepcva.BSDEModule(
    market=deepcva.Lognormal(spot=1, drift=0.03, vol=0.3, rate=0.03),
    claim=deepcva.Option(type="forward", strike=1.1, maturity=5),
    counterparty=deepcva.Credit(hazard=0.2),
    closeout="both",
    architecture="mlp",
)
data = deepcva.BrownianDataModule(module, batch_size=128)
trainer = lightning.Trainer(
    accelerator="cuda" if torch.cuda.is_available() else "cpu",  # "auto" may pick Apple's MPS, which has no float64
    devices=1,
    max_steps=300,
    logger=CSVLogger("outputs"),
    callbacks=[ModelCheckpoint(monitor="val_loss")],
)
trainer.fit(module, datamodule=data)
trainer.test(module, datamodule=data)

(solution,) = trainer.predict(module, datamodule=data)
print("Today's delta:", float(solution.delta["replacement"][0, 0, 0]))

result = module.evaluate(paths=100_000)
print(result)
