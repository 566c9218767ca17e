"""The deep BSDE under your own Lightning Trainer."""

import lightning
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
trainer = lightning.Trainer(max_steps=300, logger=CSVLogger("outputs"), callbacks=[ModelCheckpoint(monitor="loss")])
trainer.fit(module, datamodule=deepcva.BrownianDataModule(module, batch_size=128))

result = module.evaluate(paths=100_000)
print(result)
