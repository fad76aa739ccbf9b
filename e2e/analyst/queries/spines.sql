-- daily_orders_with_zeroes
select d::date as day, count(o.id) as orders, coalesce(sum(o.total), 0) as revenue
from generate_series('2024-01-01'::date, '2024-01-31'::date, '1 day') d
left join shop.orders o on o.placed_at::date = d::date
group by 1 order by 1;

-- spine_from_the_data
with bounds as (select min(placed_at) as lo, max(placed_at) as hi from shop.orders),
weeks as (select generate_series(date_trunc('week', lo), hi, interval '1 week') as week from bounds)
select week, count(o.id) from weeks left join shop.orders o on date_trunc('week', o.placed_at) = week group by week order by week;

-- moving_average
with daily as (
    select day::date, (select coalesce(sum(total), 0) from shop.orders where placed_at >= day and placed_at < day + interval '1 day') as revenue
    from generate_series(timestamptz '2024-03-01', '2024-03-31', '1 day') as day
)
select day, revenue, round(avg(revenue) over (order by day rows 6 preceding), 2) as ma7, sum(revenue) over (order by day) as month_to_date from daily order by day;

-- rolling_active_users
select d.day, count(distinct e.user_id) filter (where e.occurred_at::date = d.day) as dau, count(distinct e.user_id) as mau
from (select date '2024-04-01' + n as day from generate_series(0, 13) n) d
join tracking.events e on e.occurred_at::date between d.day - 27 and d.day
group by d.day order by d.day;

-- mrr_by_month_end
select m::date as month, count(s.id) as subscriptions, sum(s.mrr * (1 - coalesce(s.discount, 0))) as net_mrr
from generate_series(date '2023-11-01', date '2024-06-01', interval '1 month') m
left join core.subscriptions s on s.started_on <= (m + interval '1 month - 1 day')::date and (s.ended_on is null or s.ended_on > (m + interval '1 month - 1 day')::date)
group by m order by m;

-- mrr_movements
with grid as (
    select a.id, m::date as month, coalesce(sum(s.mrr), 0) as mrr
    from core.accounts a cross join generate_series(timestamp '2023-11-01', timestamp '2024-07-01', interval '1 month') m
    left join core.subscriptions s on s.account_id = a.id and m >= s.started_on and m < coalesce(s.ended_on, '9999-12-31')
    group by 1, 2
), moves as (select *, lag(mrr, 1, 0) over (partition by id order by month) as before from grid)
select month, case when before = 0 then 'new' when mrr = 0 then 'churn' when mrr > before then 'expansion' else 'contraction' end as kind, sum(mrr - before)
from moves where mrr <> before group by 1, 2 order by 1, 2;

-- calendar_dimension
select to_char(d, 'YYYYMMDD')::int as date_key, trim(to_char(d, 'Day')) as day_name, to_char(d, 'FMMonth FMDDth') as label, extract(week from d) as iso_week,
    extract(doy from d) as day_of_year, extract(isodow from d) > 5 as is_weekend, (date_trunc('month', d) + interval '1 month' - interval '1 day')::date as month_end,
    'FY' || to_char(d + interval '11 months', 'YY') as fiscal_year
from generate_series(date '2024-01-28', date '2024-03-02', interval '3 days') as g(d) order by 1;

-- month_over_month
select to_char(month, 'Mon YYYY') as label, revenue, round((revenue / lag(revenue) over (order by month) - 1) * 100, 1) as growth_pct
from (select date_trunc('month', placed_at) as month, sum(total) as revenue from shop.orders group by 1) m order by month;

-- forward_fill_rates
with spine as (
    select d::date as day, r.usd_rate, count(r.usd_rate) over (order by d) as grp
    from generate_series(date '2024-02-01', date '2024-02-20', '1 day') d left join finance.fx_rates r on r.rate_date = d and r.currency = 'EUR'
)
select day, first_value(usd_rate) over (partition by grp order by day) as rate, usd_rate is null as filled from spine order by day;

-- business_days_to_close
select t.id, (select count(*) from generate_series(t.opened_at::date, t.closed_at::date - 1, interval '1 day') d where extract(isodow from d) < 6) as business_days
from crm.tickets t where t.closed_at is not null and t.priority = 1 order by t.id;

-- days_without_orders
select generate_series(date '2024-01-01', date '2024-02-15', interval '1 day')::date as day
except select placed_at::date from shop.orders order by day;

-- recursive_months
with recursive months(month) as (
    select date '2024-01-01' union all select (month + interval '1 month')::date from months where month < '2024-06-01'
)
select month, tier, count(a.id) as signups
from months cross join (select distinct tier from core.accounts) t
left join (core.users u join core.accounts a on a.id = u.account_id) using (tier)
where u.signed_up_at < month + interval '1 month' and u.signed_up_at >= month
group by month, tier order by month, tier;

-- local_days_across_a_clock_change
select date_trunc('day', occurred_at, 'Europe/Berlin') as day_start, timezone('Europe/Berlin', occurred_at)::date as local_day, count(*)
from tracking.events where occurred_at >= '2024-03-29 00:00 Europe/Berlin' and occurred_at < '2024-04-03 00:00+02' group by 1, 2 order by 1;

-- prorated_revenue
select date_trunc('month', day)::date as month, round(sum(mrr / extract(day from date_trunc('month', day) + interval '1 month -1 day')), 2) as recognised
from core.subscriptions, generate_series(started_on, least(ended_on - 1, date '2024-03-31'), interval '1 day') as day
group by 1 order by 1;

-- reporting_periods
with periods(label, since) as (
    values ('last 7 days', make_date(2024, 6, 1) - 7), ('quarter to date', date_trunc('quarter', make_date(2024, 6, 1))::date),
        ('last 3 months', (make_date(2024, 6, 1) - make_interval(months => 3))::date)
)
select label, since, count(*), sum(total) from periods join shop.orders on placed_at >= since and placed_at < '2024-06-01' group by 1, 2 order by since;
