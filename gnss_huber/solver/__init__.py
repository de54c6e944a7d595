"""Huber's M-estimate of a block-angular model, after Chang (2006)."""
