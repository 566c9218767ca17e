"""The paper's method: a network that hedges, for claims with no closed form. Known values come from deepcva.book."""
