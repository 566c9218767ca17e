"""Many netting sets in one run: shared paths, each set's valuation, and the totals."""
