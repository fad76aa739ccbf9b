-- latency_percentiles
select name, percentile_cont(0.5) within group (order by duration_ms) as p50, percentile_cont(0.95) within group (order by duration_ms) as p95,
    percentile_disc(0.99) within group (order by duration_ms) as p99, max(duration_ms)
from tracking.events group by name order by name;

-- quartiles_as_an_array
select currency, percentile_cont(array[0.25, 0.5, 0.75]) within group (order by total) as quartiles from shop.orders group by 1 order by 1;

-- outliers_by_iqr
with q as (
    select percentile_cont(0.25) within group (order by spend) as q1, percentile_cont(0.75) within group (order by spend) as q3
    from (select sum(total) as spend from shop.orders group by user_id) s
)
select user_id, sum(total) as spend from shop.orders, q group by user_id, q1, q3 having sum(total) > q3 + 1.0 * (q3 - q1) order by spend desc, user_id;

-- histogram
select width_bucket(total, 0, 600, 12) as bucket, min(total), max(total), count(*) from shop.orders group by 1 order by 1;

-- z_scores
select number, total, round((total - avg(total) over w) / nullif(stddev(total) over w, 0), 3) as z
from shop.orders window w as (partition by currency) order by abs((total - avg(total) over w) / nullif(stddev(total) over w, 0)) desc, number limit 10;

-- pareto
select p.sku, revenue, round(sum(revenue) over (order by revenue desc, p.id) / sum(revenue) over (), 4) as cumulative_share,
    round(percent_rank() over (order by revenue)::numeric, 3) as pct_rank, cume_dist() over (order by revenue)
from (select product_id, sum(quantity * unit_price) as revenue from shop.order_items group by 1) r join shop.products p on p.id = r.product_id
order by revenue desc, p.id;

-- most_common_values
select a.tier, mode() within group (order by u.time_zone) as usual_zone, mode() within group (order by u.role) as usual_role, max(u.role) as highest_role
from core.users u join core.accounts a on a.id = u.account_id group by a.tier order by a.tier;

-- revenue_trend
select round(regr_slope(revenue, day)::numeric, 4) as slope, round(regr_intercept(revenue, day)::numeric, 2) as intercept, round(corr(revenue, day)::numeric, 4) as r, regr_count(revenue, day)
from (select placed_at::date - date '2024-01-01' as day, sum(total) as revenue from shop.orders group by 1) d;

-- summary_statistics
select status, count(*), avg(total), round(stddev_samp(total), 4) as sd, round(var_pop(total), 2) as variance, round(exp(avg(ln(total))), 2) as geometric_mean
from shop.orders group by status order by status;

-- weighted_average_price
select p.category_path[1] as category, sum(i.quantity * i.unit_price) / sum(i.quantity) as weighted_price, sum(i.quantity * p.weight_kg) as kilograms
from shop.order_items i join shop.products p on p.id = i.product_id group by 1 order by 1;

-- response_time_sla
select priority, percentile_disc(0.9) within group (order by first_response) as p90, avg(first_response) as mean,
    round(100.0 * count(*) filter (where first_response <= interval '4 hours' * priority) / count(*)) as within_sla
from crm.tickets group by priority order by priority nulls first;

-- orders_of_magnitude
select power(10, floor(log(duration_ms)))::int as from_ms, count(*) from tracking.events where duration_ms >= 1 group by 1 order by 1;

-- top_three_with_ties
select * from (
    select a.country, p.name, sum(i.quantity) as units, dense_rank() over (partition by a.country order by sum(i.quantity) desc) as place
    from shop.order_items i join shop.orders o on o.id = i.order_id join core.users u on u.id = o.user_id
    join core.accounts a on a.id = u.account_id join shop.products p on p.id = i.product_id group by a.country, p.name
) t where place <= 3 order by country nulls last, place, name;

-- where_would_an_order_rank
select currency, rank(250) within group (order by total desc) as place, round(percent_rank(250) within group (order by total)::numeric, 3) as pct
from shop.orders group by currency order by currency;

-- net_promoter_score
select a.tier, a.country, count(nps) as answers, round(100.0 * (count(*) filter (where nps >= 9) - count(*) filter (where nps <= 6)) / nullif(count(nps), 0)) as score
from core.users u join core.accounts a on a.id = u.account_id, lateral (select (u.traits ->> 'nps')::int as nps) n
group by grouping sets ((a.tier), (a.country), ()) order by grouping(a.tier, a.country), 1, 2;
