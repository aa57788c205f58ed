"""`select` on real Hugging Face data sets and torch tensors, which the other tests do without."""

import datasets
import numpy as np
import pytest
import torch

import subsieve as ss
from subsieve.command.cli import main
from tests.helpers import clusters

X = clusters(60)
GOAL = {"goal": "representative"}


@pytest.mark.parametrize("flag", ["--folds=2", "--parts=valid=50%,holdout=50%"])
def test_the_folder_of_a_split_opens_as_splits(flag, tmp_path):
    whole = datasets.Dataset.from_dict({"v": X})
    assert isinstance(ss.split(whole, folds=2)[0], datasets.Dataset)
    whole.to_parquet(source := f"{tmp_path}/in.parquet")
    assert main(["split", source, flag, f"--output={tmp_path}/parts/"]) == 0
    loaded = datasets.load_dataset(f"{tmp_path}/parts", cache_dir=f"{tmp_path}/cache")
    assert list(loaded) in (["0", "1"], ["valid", "holdout"])
    assert all(list(rows["_part"]) == [name] * 30 for name, rows in loaded.items())


def test_a_dataset_comes_back_as_one_with_its_features():
    features = {"v": datasets.List(datasets.Value("float32")), "y": datasets.ClassLabel(2)}
    whole = datasets.Dataset.from_dict(
        {"v": X, "y": np.arange(60) % 2}, datasets.Features(features)
    )
    order = np.random.default_rng(0).permutation(60)[:40]
    picked = ss.select(whole.select(order).with_format("numpy"), 5, **GOAL)
    assert picked.indices.tolist() == ss.select(X[order], 5, **GOAL).indices.tolist()
    assert picked.rows.features == whole.features
    assert (picked.rows[:]["v"] == X[order][picked.indices]).all()
    assert len(ss.select(X, 4, goal="training", label=whole["y"])) == 4
    with pytest.raises(ss.InputError, match="give one of train, test"):
        ss.select(datasets.DatasetDict(train=whole, test=whole), 5)
    with pytest.raises(ss.InputError, match="Stream"):
        ss.select(whole.to_iterable_dataset(), 5)


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_a_tensor_comes_back_as_one(dtype):
    tensor = torch.tensor(X, dtype=dtype, requires_grad=True)
    picked = ss.select(tensor, 5, goal="best", score_column=tensor[:, 0])
    x = tensor.detach().float().numpy()
    assert (
        picked.indices.tolist()
        == ss.select(x, 5, goal="best", score_column=x[:, 0]).indices.tolist()
    )
    assert torch.equal(picked.rows, tensor[picked.indices])
