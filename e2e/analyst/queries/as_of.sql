-- list_price_at_order_time
select o.number, i.line, i.unit_price, p.price as list_price, round(1 - i.unit_price / p.price, 3) as discount
from shop.orders o join shop.order_items i on i.order_id = o.id
cross join lateral (select price from shop.price_history h where h.product_id = i.product_id and h.valid_from <= o.placed_at order by valid_from desc limit 1) p
where o.number < 1030 order by 1, 2;

-- revenue_in_dollars
select date_trunc('month', o.placed_at)::date as month, round(sum(o.total * coalesce(fx.usd_rate, 1)), 2) as usd
from shop.orders o
left join lateral (select usd_rate from finance.fx_rates r where r.currency = o.currency and r.rate_date <= o.placed_at::date order by rate_date desc limit 1) fx on true
group by 1 order by 1;

-- rate_by_scalar_subquery
select number, total, (select usd_rate from finance.fx_rates r where r.currency = o.currency and rate_date <= o.placed_at order by rate_date desc limit 1) * total as usd
from shop.orders o where currency <> 'USD' and status = 'refunded' order by number;

-- slowly_changing_prices
select product_id, price, valid_from, coalesce(lead(valid_from) over w - interval '1 microsecond', '9999-12-31') as valid_to, lead(valid_from) over w is null as is_current
from shop.price_history where product_id <= 4 window w as (partition by product_id order by valid_from) order by 1, 3;

-- join_on_a_range
with prices as (select product_id, price, tstzrange(valid_from, lead(valid_from) over (partition by product_id order by valid_from)) as during from shop.price_history)
select i.product_id, sum(i.quantity * p.price) as at_list_price
from shop.order_items i join shop.orders o on o.id = i.order_id join prices p on p.product_id = i.product_id and p.during @> o.placed_at
group by 1 order by 1;

-- price_list_on_a_day
select distinct on (p.sku) p.sku, h.price, h.valid_from::date as since
from shop.products p join shop.price_history h on h.product_id = p.id where h.valid_from <= '2024-03-15' order by p.sku, h.valid_from desc;

-- plan_when_the_ticket_opened
select coalesce(s.tier::text, 'none') as tier, count(*) as tickets
from crm.tickets t left join core.subscriptions s on s.account_id = t.account_id and daterange(s.started_on, s.ended_on) @> t.opened_at::date
group by s.tier order by s.tier;

-- overlapping_subscriptions
select a.id, b.id as other, daterange(a.started_on, a.ended_on) * daterange(b.started_on, b.ended_on) as both_active
from core.subscriptions a join core.subscriptions b on a.account_id = b.account_id and a.id < b.id
    and daterange(a.started_on, a.ended_on) && daterange(b.started_on, b.ended_on)
order by 1, 2;

-- upgrades_and_downgrades
select previous, tier, case when tier > previous then 'upgrade' when tier < previous then 'downgrade' else 'renewal' end as move, count(*)
from (select tier, lag(tier) over (partition by account_id order by started_on) as previous from core.subscriptions) t
where previous is not null group by 1, 2 order by 1, 2;

-- latest_by_tuple
select product_id, valid_from, price from shop.price_history
where (product_id, valid_from) in (select product_id, max(valid_from) from shop.price_history group by 1) order by 1;

-- last_event_before_each_order
select coalesce(name, 'nothing') as last_event, count(*) from (
    select distinct on (o.id) e.name from shop.orders o left join tracking.events e on e.user_id = o.user_id and e.occurred_at < o.placed_at
    order by o.id, e.occurred_at desc nulls last, e.id) t
group by 1 order by 2 desc, 1;

-- merge_periods
with marked as (
    select *, started_on > max(coalesce(ended_on, 'infinity')) over (partition by account_id order by started_on rows between unbounded preceding and 1 preceding) as gap
    from core.subscriptions
), grouped as (select *, count(*) filter (where gap) over (partition by account_id order by started_on) as spell from marked)
select account_id, min(started_on) as since, case when bool_and(ended_on is not null) then max(ended_on) end as until
from grouped group by account_id, spell order by 1, 2;

-- nearest_rate
select t.id, r.rate_date, r.usd_rate from crm.tickets t,
lateral (select * from finance.fx_rates where currency = 'GBP' order by abs(rate_date - t.opened_at::date), rate_date limit 1) r
where t.id <= 15 order by t.id;

-- next_page
select placed_at, id, total from shop.orders
where (placed_at, id) < ('2024-04-01 00:00+00', 'ffffffff-ffff-ffff-ffff-ffffffffffff') order by placed_at desc, id desc limit 10;

-- receivables_aging
select case when age < interval '30 days' then '0-29' when age < interval '2 months' then '30-59' else '60+' end as bucket, count(*), sum(total), max(age)
from (select total, timestamptz '2024-06-30 23:59:59+00' - placed_at as age from shop.orders where status = 'pending') o
group by 1 order by 1;
