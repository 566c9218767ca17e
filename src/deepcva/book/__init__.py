"""The engine for books whose trades have closed forms or tables. Netting sets are an axis of its arrays."""
