"""The deep BSDE. Start at `module.py`, which is the LightningModule, and `data.py`, which feeds it."""
