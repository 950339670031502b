"""The role that stores batches and gives receipts."""
