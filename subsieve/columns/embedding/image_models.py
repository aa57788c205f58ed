"""Embeds images with transformers, which also loads timm's models.

A network gives a vector for each patch of an image, and architectures differ in how those become
one vector. That step is called pooling. An architecture whose pooling is not known is refused.
"""

import importlib
from dataclasses import dataclass
from typing import Any

from subsieve.columns.embedding.model_files import ModelFiles
from subsieve.columns.embedding.models import Embeddings, UnsuitableModelError
from subsieve.columns.embedding.soundness import LoadedNetwork
from subsieve.errors import option

# The architectures that are pooled by the mean of their patches, if they have no pooled output.
# Their last hidden state has the axes (image, patch, channel) or (image, channel, row, column).
_MEAN_POOLED = frozenset(
    """aimv2_vision_model cvt glpn hiera ijepa poolformer pvt_v2 sam_vision_model segformer
    siglip_vision_model swiftformer vitdet""".split()  # noqa: SIM905
)
# What transformers calls the weights of a class token, an extra token that sums up the image.
_CLASS_TOKENS = (".cls_token", ".class_embedding")


def stop_masking(network: Any) -> None:
    """Make a masked autoencoder see whole images. By default it hides most patches at random."""
    for layer in network.modules():
        if getattr(getattr(layer, "config", None), "mask_ratio", None):
            layer.config.mask_ratio = 0.0


@dataclass(frozen=True)
class ImageEncoder:
    """An image model that transformers has loaded.

    Attributes:
        network: The PyTorch module.
        processor: The function that resizes and normalizes images for the network.
        has_pooler: False if the files lack the weights of the network's pooler, as those of a
            classifier such as ViT do. The pooled output is then not used.
    """

    network: Any
    processor: Any
    has_pooler: bool

    @staticmethod
    def load(
        files: ModelFiles, device: str | None, recorded: list[LoadedNetwork]
    ) -> "ImageEncoder":
        """Load a model onto `device`, or for None onto a GPU if there is one.

        `recorded` is the list of the `recording_networks` block that the call is in.
        """
        torch, library = map(importlib.import_module, ("torch", "transformers"))
        settings = {"revision": files.commit, "trust_remote_code": False}
        network = library.AutoModel.from_pretrained(files.location, dtype=torch.float32, **settings)
        if network.main_input_name != "pixel_values" and not hasattr(network, "get_image_features"):
            raise UnsuitableModelError("it does not take that kind of input")
        network.to(device or torch.accelerator.current_accelerator(check_available=True) or "cpu")
        return ImageEncoder(
            network.eval(),
            library.AutoImageProcessor.from_pretrained(files.location, **settings),
            not any("pooler" in name for loaded in recorded for name in loaded.missing),
        )

    def encode(self, items: list[Any], prompt: str) -> Embeddings:
        """Return the embeddings of PIL images. These models take no prompt."""
        forward = getattr(self.network, "get_image_features", self.network)
        with importlib.import_module("torch").inference_mode():
            inputs = self.processor(images=items, return_tensors="pt").to(self.network.device)
            vectors = self._pooled(forward(**inputs))
        return Embeddings.whole(vectors.flatten(1).float().cpu().numpy().copy())

    def _pooled(self, output: Any) -> Any:
        """Return a tensor with one vector for each image, from the network's output."""
        architecture = self.network.config.model_type
        pooled = getattr(output, "pooler_output", None) if self.has_pooler else None
        hidden = getattr(output, "last_hidden_state", None)
        if pooled is not None:
            # Models that chat about images give a vector for each patch here, with three axes.
            if getattr(pooled, "ndim", None) in (2, 4):
                return pooled
            if architecture == "flava":  # its features start with the class token
                return pooled[:, 0]
        elif (token := getattr(output, "cls_token_value", None)) is not None:  # as in CvT
            return token
        elif hidden is not None and architecture in _MEAN_POOLED:
            return hidden.mean(dim=1 if hidden.ndim == 3 else (2, 3))
        elif hidden is not None and hidden.ndim == 3 and self._has_class_token():
            return hidden[:, 0]
        raise UnsuitableModelError(
            f"its architecture, {architecture}, gives no single vector for a whole image. Choose "
            f"another model, or pool its output in a function and give that as {option('embedder')}"
        )

    def _has_class_token(self) -> bool:
        names = (f".{name}" for name, _ in self.network.named_parameters())
        return any(name.endswith(_CLASS_TOKENS) for name in names)
