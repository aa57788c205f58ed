"""Parquet, Arrow IPC, npy and npz."""
