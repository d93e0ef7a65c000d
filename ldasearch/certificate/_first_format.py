"""The fields of format version 1, in which a certificate that had it stays."""

from typing import Any

_MODEL = (
    "score selection_rate groups impact_ratio disparity disparity_interval "
    "disparity_all_groups"
)
_GROUP = (
    "name n_rows n_selected selection_rate selection_rate_interval impact_ratio "
    "n_favourable n_favourable_selected true_positive_rate false_positive_rate"
)
# By path, each part that has gained fields since.
_FIELDS = {
    "": "format_version certified bound gamma delta rule stop_reason n_accepted "
    "n_rejected disparity audit assumptions rule_options initial_gamma earlier_stops "
    "identical_decisions seed objective criteria procedure data winner families "
    "versions recipe incumbents draws",
    "/audit": f"{_MODEL} baseline reduction reduction_interval n_rows n_unknown alpha "
    "exact looks",
    "/audit/groups": _GROUP,
    "/audit/baseline": _MODEL,
    "/audit/baseline/groups": _GROUP,
    "/objective": "measure function pos_label groups reference_group left_out "
    "min_group_size",
    "/criteria": "scoring floor band selection_rate baseline_score baseline_disparity "
    "baseline_selection_rate constant_clears_floor",
    "/procedure": "estimator param_distributions baseline varied settings "
    "trained_on_groups protected_features",
    "/data": "hash n_rows n_training n_validation n_unknown sensitive_features "
    "weighted clustered",
    "/winner": "index params standard_error noisy_group cutoff masked_features "
    "decides_by_lot depends_on_batch audit_error",
    "/incumbents": "index counts",
    "/draws": "seed family status score disparity selection_rate",
}


def in_first_format(value: Any, path: str = "") -> Any:
    """Return a certificate's plain fields, without those that version 1 lacks."""
    if path not in _FIELDS:
        return value
    if isinstance(value, list | tuple):
        return type(value)(in_first_format(each, path) for each in value)
    if not isinstance(value, dict):
        return value
    kept = (name for name in _FIELDS[path].split() if name in value)
    return {name: in_first_format(value[name], f"{path}/{name}") for name in kept}
