"""What trades, markets and problems share: checks of single values, and how a part is stored and described."""
