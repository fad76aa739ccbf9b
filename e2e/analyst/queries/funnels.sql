-- step_counts
select s.step, s.name, count(distinct e.user_id) as users,
    round(count(distinct e.user_id)::numeric / nullif(lag(count(distinct e.user_id)) over (order by s.step), 0), 3) as from_previous
from unnest(array['page_view', 'product_viewed', 'add_to_cart', 'checkout_started', 'purchase']) with ordinality as s(name, step)
left join tracking.events e on e.name = s.name
group by s.step, s.name order by s.step;

-- ordered_funnel_with_laterals
select count(*) as viewed, count(cart.at) as carted, count(buy.at) as bought
from (select user_id, min(occurred_at) as at from tracking.events where name = 'product_viewed' and user_id is not null group by 1) v
left join lateral (
    select occurred_at as at from tracking.events
    where user_id = v.user_id and name = 'add_to_cart' and occurred_at between v.at and v.at + interval '1 day'
    order by occurred_at limit 1) cart on true
left join lateral (
    select occurred_at as at from tracking.events
    where user_id = v.user_id and name = 'purchase' and occurred_at > cart.at
    order by occurred_at limit 1) buy on true;

-- funnel_by_os
with per_user as (
    select user_id, properties -> 'device' ->> 'os' as os,
        bool_or(name = 'search') as searched, bool_or(name = 'add_to_cart') as carted, bool_or(name = 'purchase') as bought
    from tracking.events group by 1, 2
)
select coalesce(os, 'all') as os, sum(searched::int) as searched, sum(carted::int) as carted, sum((carted and bought)::int) as bought
from per_user group by rollup (os) order by grouping(os), 1;

-- median_time_between_steps
with firsts as (
    select user_id, min(occurred_at) filter (where name = 'page_view') as viewed, min(occurred_at) filter (where name = 'purchase') as bought
    from tracking.events where user_id is not null group by user_id
)
select percentile_cont(0.5) within group (order by bought - viewed) as median, justify_interval(avg(bought - viewed)) as mean
from firsts where bought > viewed;

-- next_event_matrix
select name, coalesce(next_name, '(exit)') as next_name, count(*), round(count(*) / sum(count(*)) over (partition by name), 4) as share
from (select name, lead(name) over (partition by user_id order by occurred_at, id) as next_name from tracking.events where user_id is not null) t
group by name, next_name order by 1, 3 desc, 2;

-- top_opening_paths
select array_to_string(path[1:3], ' > ') as opening, count(*)
from (select user_id, array_agg(name order by occurred_at, id) as path from tracking.events where user_id is not null group by 1) p
group by 1 order by 2 desc, 1 limit 10;

-- sequence_by_pattern
select count(*) filter (where trail ~ 'search.*add_to_cart.*purchase') as searched_then_bought,
    count(*) filter (where trail like '%checkout_started' ) as left_at_checkout
from (select string_agg(name, ',' order by occurred_at, id) as trail from tracking.events where user_id is not null group by user_id) t;

-- abandoned_carts
select e.id, u.email, e.occurred_at
from tracking.events e join core.users u on u.id = e.user_id
where e.name = 'add_to_cart' and e.occurred_at >= date '2024-05-01'
    and not exists (select from tracking.events p where p.user_id = e.user_id and p.name = 'purchase'
        and p.occurred_at > e.occurred_at and p.occurred_at <= e.occurred_at + '24 hours')
order by e.occurred_at desc, e.id limit 25;

-- experiment_z_score
with arms as (
    select traits -> 'experiments' ->> 'checkout' as arm, count(*)::float as n,
        avg(case when id in (select user_id from shop.orders where status = 'delivered') then 1 else 0 end)::float as p
    from core.users where traits ? 'experiments' group by 1
)
select round(c.p::numeric, 4) as control, round(v.p::numeric, 4) as variant,
    round(((v.p - c.p) / sqrt(v.p * (1 - v.p) / v.n + c.p * (1 - c.p) / c.n))::numeric, 3) as z
from arms c, arms v where c.arm = 'control' and v.arm = 'variant';

-- first_and_last_touch
with touches as (
    select user_id, occurred_at, id, substring(url from 'utm_source=([^&#]+)') as source from tracking.events where url like '%utm\_source=%'
)
select first_touch, last_touch, count(*) from (
    select distinct user_id, first_value(source) over w as first_touch, last_value(source) over w as last_touch
    from touches window w as (partition by user_id order by occurred_at, id rows between unbounded preceding and unbounded following)
) t group by 1, 2 order by 1, 2;

-- linear_attribution
select source, round(sum(credit), 2) as revenue from (
    select split_part(split_part(split_part(e.url, 'utm_source=', 2), '&', 1), '#', 1) as source, o.total / count(*) over (partition by o.id) as credit
    from shop.orders o join tracking.events e on e.user_id = o.user_id and e.occurred_at between o.placed_at - interval '14 days' and o.placed_at
    where position('utm_source' in e.url) > 0
) t group by source order by source;

-- furthest_step
select (array['page_view', 'search', 'product_viewed', 'add_to_cart', 'checkout_started', 'purchase'])[furthest] as step, count(*)
from (select user_id, max(array_position(array['page_view', 'search', 'product_viewed', 'add_to_cart', 'checkout_started', 'purchase'], name)) as furthest
    from tracking.events group by 1) t
group by furthest order by furthest;

-- order_status_pipeline
select s.status, count(o.id) as orders, coalesce(sum(o.total), 0) as value
from unnest(enum_range(null::shop.order_status)) as s(status)
left join shop.orders o on o.status = s.status and o.placed_at >= '2024-06-10'
group by s.status order by s.status;

-- funnel_unpivoted
with totals as (
    select count(*) as signed_up, count(*) filter (where is_verified) as verified,
        count(*) filter (where is_verified is true and exists (select 1 from shop.orders o where o.user_id = u.id)) as ordered
    from core.users u
)
select v.stage, v.users, to_char(100.0 * v.users / t.signed_up, 'FM990.0"%"') as of_top
from totals t cross join lateral (values (1, 'signed up', signed_up), (2, 'verified', verified), (3, 'ordered', ordered)) v(n, stage, users)
order by v.n;

-- wilson_lower_bound
select product_id, views, carts,
    round((carts::numeric / views + 1.9208 / views - 1.96 * sqrt(carts * (views - carts)::numeric / views + 0.9604) / views) / (1 + 3.8416 / views), 4) as lower_bound
from (
    select coalesce(properties ->> 'product_id', properties #>> '{items,0,product_id}')::int as product_id,
        count(*) filter (where name in ('product_viewed', 'add_to_cart')) as views, count(*) filter (where name = 'add_to_cart') as carts
    from tracking.events where properties ?| array['product_id', 'items'] group by 1
) t where views > 0 order by lower_bound desc, product_id;
