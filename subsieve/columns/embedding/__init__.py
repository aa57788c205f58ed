"""The models that turn texts and images into vectors, and the cache that stores those vectors.

- `embedder`: `Embedder`, the entry point. It chooses the model and consults the cache.
- `models`: the interface `EmbeddingModel`, the default text model, and a user's function.
- `named`: models from the Hugging Face hub or from a local folder. It relies on these modules:
  - `model_files` finds a model's files, and pins their version.
  - `sentence_models` and `image_models` run it with sentence-transformers or with transformers.
  - `soundness` refuses a model whose vectors would mean nothing.
  - `prompts` and `devices` handle `--embedder-prompt` and `--device`.
  - `old_caches` tells which vectors of earlier releases must not be reused.
- `pixels`: a perceptual hash of images, which needs no trained model.
- `detail`: the small copy of an image on which a match by `pixels` is confirmed.
- `cache`: the SQLite files of `--cache`.
- `fingerprint`: a hash of a user's function, which tells whether cached vectors are still valid.
  `object_hash` does the hashing, and `live_settings` and `module_source` find the settings that a
  program has changed while it runs.
- `scripts`: recognizes the texts whose script the default model does not know.

To add a kind of model, implement `EmbeddingModel` and choose it in `Embedder.of`.
"""
