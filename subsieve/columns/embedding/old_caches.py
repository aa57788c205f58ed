"""Tells which vectors of a named model cannot be taken from a cache that an earlier release wrote.

Earlier releases computed wrong vectors for some models and some texts. Those get another cache file
or another key, and all others keep theirs. Only the model's settings are consulted, so that a run
which finds everything in the cache does not have to load the model.
"""

import re

from subsieve.columns.embedding.model_files import ModelFiles

# The image architectures for which all releases take the same pooled output or class token.
_ALWAYS_POOLED_RIGHT = frozenset(
    """aimv2 aimv2_vision_model align altclip beit bit blip blip-2 chinese_clip
    chinese_clip_vision_model clip clip_vision_model clipseg convnext convnextv2 data2vec-vision
    deit dinat dinov2 dinov2_with_registers dinov3_convnext dinov3_vit donut-swin dpt efficientnet
    focalnet groupvit hiera internvl_vision levit metaclip_2 mlcd mlcd_vision_model mobilenet_v1
    mobilenet_v2 mobilevit mobilevitv2 owlv2 owlvit pixio pvt qianfan_ocr_vision regnet resnet
    sapiens2 siglip siglip2 siglip2_vision_model siglip_vision_model swin swinv2 textnet
    timm_wrapper tipsv2 tipsv2_vision_model vision-text-dual-encoder vit vit_msn
    yolos""".split()  # noqa: SIM905
)
_MEDIA_SETTINGS = re.compile(r"(vision|visual|image|video|audio|speech)\w*_config")
# This matches every text that sentence-transformers could take for an image, a sound or a video.
_MEDIA_ADDRESS = re.compile(
    r"\A(https?://[^ ]*\Z|data:image/)"
    r"|\.(jpe?g|png|gif|bmp|tiff|webp|mp4|avi|mov|wmv|flv|mkv|mp3|wav|ogg|flac|aac)\Z",
    re.IGNORECASE,
)


def had_wrong_vectors(files: ModelFiles, images: bool) -> bool:
    """Return whether an earlier release may have computed wrong vectors with this model.

    It ran models without their own code, pooled some images wrongly, let masked autoencoders hide
    patches, and let sentence-transformers compute in half precision.
    """
    config = files.config()
    if "AutoModel" in (config.get("auto_map") or {}):
        return True
    architecture = config.get("model_type", "timm_wrapper")  # timm's files name no type
    if images and not files.modules():
        return architecture not in _ALWAYS_POOLED_RIGHT
    precision = config.get("dtype") or config.get("torch_dtype")
    return architecture == "vit_mae" or precision in ("float16", "bfloat16")


def may_take_media(files: ModelFiles) -> bool:
    """Return whether a model may take images, sounds or videos besides texts."""
    routes = any(module.get("type", "").endswith(".Router") for module in files.modules())
    return routes or any(map(_MEDIA_SETTINGS.fullmatch, files.config()))


def looks_like_media(text: str) -> bool:
    """Return whether `text` looks like a URL or the path of a media file.

    Earlier releases may have embedded that file instead of the text.
    """
    return _MEDIA_ADDRESS.search(text) is not None
