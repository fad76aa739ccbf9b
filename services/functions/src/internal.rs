//! The functions that the binder puts into plans, and that users may not call. They trust their
//! arguments, and their names can change in any release.

const PREFIXES: &str = "array_json bytea_ decimal_ distinct_ extreme_ framed_ ordered_ window_";
const INFIXES: &str = "_exclude_ _ignore_nulls _respect_nulls";

const NAMES: &str = "all_elements any_element array_between array_mode array_percentile_cont \
    array_percentile_disc as_char as_interval as_name bin_start bits_as_integer checked_sum \
    compare_nested compare_values concatenated \
    cut_elements date_part_in_zone evenly_spelled first_not_null for_each_row format_array \
    from_epoch from_key greatest_array interval_fields interval_from_key interval_key \
    interval_length interval_sum json_cast json_get json_get_path json_get_path_text json_get_text \
    json_record_field json_subscript jsonb_concat_opr keyed least_array matches_like may_have_word network_cast \
    parse_as parse_timestamp per_row pg_cast print_value range_cast range_lower range_upper \
    regexp_match_all respell_interval round_seconds series similar_to_regexp single_row sort_key \
    spelled_like test_each time_cast time_text typed untyped";

pub fn is_internal(name: &str) -> bool {
    PREFIXES.split(' ').any(|it| name.starts_with(it))
        || INFIXES.split(' ').any(|it| name.contains(it))
        || NAMES.split(' ').any(|it| it == name)
}
