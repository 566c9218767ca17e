"""The payoffs of the cases with claim=custom. `x` is (batch, assets)."""


def geometric_mean(x):
    return x.log().mean(-1).exp()


def worst_of(x):
    """We get 15, and owe what the lowest asset ends above 30, up to 60."""
    return 15 - (x.amin(-1).clamp(30, 60) - 30)


def dispersion(x):
    """The average of the calls at 100, less a call on the geometric mean and a premium of 7."""
    return (x - 100).relu().mean(-1) - (geometric_mean(x) - 100).relu() - 7


def binary(x):
    """+1 if the geometric mean ends above 1, and otherwise −1."""
    return x.new_ones(()).where(geometric_mean(x) > 1, -1.0)
