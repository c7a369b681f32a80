"""HiGHS on the whole model: the baseline, under the same final check."""

from pdcut_dask.methods.direct.method import Direct

METHOD = Direct
