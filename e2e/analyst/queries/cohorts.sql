-- monthly_retention
with cohorts as (
    select id as user_id, date_trunc('month', signed_up_at)::date as cohort_month from core.users
), activity as (
    select distinct user_id, date_trunc('month', occurred_at)::date as active_month from tracking.events
)
select c.cohort_month,
    (extract(year from age(a.active_month, c.cohort_month)) * 12 + extract(month from age(a.active_month, c.cohort_month)))::int as month_number,
    count(*) as users
from cohorts c join activity a using (user_id)
group by 1, 2 order by 1, 2;

-- weekly_retention_triangle
with weeks as (
    select u.id, date_trunc('week', u.signed_up_at) as cohort,
        floor(extract(epoch from e.occurred_at - u.signed_up_at) / 604800) as week
    from core.users u left join tracking.events e on e.user_id = u.id
)
select to_char(cohort, 'IYYY-"W"IW') as cohort, count(distinct id) as size,
    round(100.0 * count(distinct id) filter (where week = 1) / count(distinct id), 1) as w1,
    round(100.0 * count(distinct id) filter (where week = 2) / count(distinct id), 1) as w2,
    round(100.0 * count(distinct id) filter (where week >= 4) / count(distinct id), 1) as w4_plus
from weeks group by weeks.cohort order by 1;

-- day_n_retention
select n as day, count(*) filter (where exists (
    select 1 from tracking.events e where e.user_id = u.id and e.occurred_at::date = u.signed_up_at::date + n
)) as retained, count(*) as users
from core.users u cross join unnest(array[1, 7, 14, 30]) as n
group by n order by n;

-- cumulative_revenue_per_cohort_user
with sizes as (
    select date_trunc('month', signed_up_at) as cohort, count(*) as users from core.users group by 1
), revenue as (
    select date_trunc('month', u.signed_up_at) as cohort, date_trunc('month', o.placed_at) as month, sum(o.total) as revenue
    from shop.orders o join core.users u on u.id = o.user_id
    where o.status not in ('cancelled', 'refunded') group by 1, 2
)
select cohort::date, month::date, round(sum(revenue) over (partition by cohort order by month) / users, 2) as ltv
from revenue join sizes using (cohort) order by 1, 2;

-- growth_accounting
with monthly as (
    select distinct user_id, date_trunc('month', occurred_at) as month from tracking.events where user_id is not null
), marked as (
    select *, lag(month) over (partition by user_id order by month) as previous from monthly
)
select to_char(month, 'YYYY-MM') as month,
    count(*) filter (where previous is null) as new,
    count(*) filter (where previous = month - interval '1 month') as retained,
    count(*) filter (where previous < month - interval '1 month') as resurrected
from marked group by 1 order by 1;

-- rfm_segments
with base as (
    select user_id, date '2024-07-01' - max(placed_at)::date as recency, count(*) as frequency, sum(total) as monetary
    from shop.orders where status between 'paid' and 'delivered' group by user_id
), scored as (
    select *, ntile(4) over (order by recency desc, user_id) r, ntile(4) over (order by frequency, user_id) f,
        ntile(4) over (order by monetary, user_id) m
    from base
)
select concat(r, f, m) as segment, count(*), round(avg(monetary), 2) as avg_spend from scored group by 1 order by 2 desc, 1 limit 15;

-- repeat_purchase_rate
select coalesce(lower(u.traits #>> '{utm,source}'), '(direct)') as source, count(*) as buyers,
    avg((o.orders > 1)::int) as repeat_rate
from core.users u join (select user_id, count(*) as orders from shop.orders group by 1) o on o.user_id = u.id
group by 1 order by 1;

-- time_to_first_order
select u.role, count(f.first_at) as converted, avg(f.first_at - u.signed_up_at) as avg_wait, max(f.first_at - u.signed_up_at) as longest
from core.users u
left join lateral (select min(placed_at) as first_at from shop.orders o where o.user_id = u.id) f on true
group by u.role order by u.role;

-- age_bands
select case when birth_date is null then 'unknown'
        else (date_part('year', age(date '2024-07-01', birth_date))::int / 10 * 10)::text || 's' end as band,
    count(*), round(count(*) * 100.0 / sum(count(*)) over (), 2) as pct
from core.users group by 1 order by 1;

-- new_and_returning_revenue
select date_trunc('month', placed_at)::date as month, case when n = 1 then 'new' else 'returning' end as kind, sum(total), count(*)
from (select *, row_number() over (partition by user_id order by placed_at, number) as n from shop.orders) o
group by 1, 2 order by 1, 2;

-- power_user_curve
select active_days, count(*) as users, repeat('#', (count(*) / 2)::int) as bar
from (select user_id, count(distinct occurred_at::date) as active_days from tracking.events
    where occurred_at >= '2024-03-01' and occurred_at < '2024-04-01' and user_id is not null group by 1) d
group by 1 order by 1;

-- churned_buyers
select u.email, max(o.placed_at) as last_order, sum(o.total) as spent
from core.users u join shop.orders o on o.user_id = u.id
group by u.id
having max(o.placed_at) < timestamptz '2024-07-01' - interval '120 days'
order by spent desc, u.email limit 20;

-- active_in_february_not_march
select user_id from tracking.events_2024_02 where user_id is not null
except
select user_id from tracking.events_2024_03
order by 1;

-- account_activation_by_quarter
select extract(year from a.created_at) || '-Q' || extract(quarter from a.created_at) as quarter, a.tier,
    count(*) as accounts, count(*) filter (where (select count(*) from core.users u where u.account_id = a.id and u.is_verified) >= 3) as activated
from core.accounts a where a.deleted_at is null group by 1, 2 order by 1, 2 desc;

-- days_between_orders
with gaps as (
    select user_id, row_number() over w as nth, extract(day from placed_at - lag(placed_at) over w) as days
    from shop.orders window w as (partition by user_id order by placed_at, number)
)
select nth, count(*), round(avg(days), 1) as mean_days, percentile_disc(0.5) within group (order by days) as median_days
from gaps where nth between 2 and 6 group by nth order by nth;
