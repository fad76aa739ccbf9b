-- sessionize
with flagged as (
    select *, case when occurred_at - lag(occurred_at) over (partition by user_id order by occurred_at, id) <= interval '30 minutes' then 0 else 1 end as is_new
    from tracking.events where user_id is not null
), numbered as (
    select *, sum(is_new) over (partition by user_id order by occurred_at, id) as session_number from flagged
)
select md5(user_id::text || '-' || session_number) as session_id, min(occurred_at) as started, max(occurred_at) - min(occurred_at) as length, count(*) as events
from numbered group by user_id, session_number order by started, session_id limit 50;

-- bounce_rate_by_landing_page
with flagged as (
    select *, coalesce(extract(epoch from occurred_at - lag(occurred_at) over w) > 1800, true) as starts
    from tracking.events where user_id is not null window w as (partition by user_id order by occurred_at, id)
), numbered as (
    select *, count(*) filter (where starts) over (partition by user_id order by occurred_at, id) as session from flagged
), sessions as (
    select (array_agg(regexp_replace(url, '^https?://[^/]+|[?#].*$', '', 'g') order by occurred_at, id))[1] as landing, count(*) as events
    from numbered group by user_id, session
)
select regexp_replace(landing, '\d+', ':id') as landing, count(*), round(avg((events = 1)::int), 3) as bounce_rate from sessions group by 1 order by 1;

-- longest_streaks
with days as (select distinct user_id, occurred_at::date as day from tracking.events where user_id is not null),
islands as (select *, day - (row_number() over (partition by user_id order by day))::int as anchor from days)
select user_id, min(day), max(day), count(*) as streak from islands group by user_id, anchor order by streak desc, user_id, 2 limit 10;

-- local_hour_heatmap
select to_char(e.occurred_at at time zone u.time_zone, 'Dy') as weekday, extract(hour from e.occurred_at at time zone u.time_zone)::int / 6 as quarter_of_day, count(*)
from tracking.events e join core.users u on u.id = e.user_id
group by 1, 2, extract(isodow from e.occurred_at at time zone u.time_zone)
order by extract(isodow from e.occurred_at at time zone u.time_zone), 2;

-- busiest_quarter_hours
select date_bin('15 minutes', occurred_at, timestamptz '2024-01-01') as bucket, count(*) from tracking.events group by 1 order by 2 desc, 1 limit 10;

-- epoch_buckets
select to_timestamp(floor(extract(epoch from occurred_at) / 21600) * 21600) at time zone 'UTC' as bucket, count(distinct user_id)
from tracking.events where occurred_at between '2024-03-09' and '2024-03-12' group by 1 order by 1;

-- bursts
select user_id, max(recent) as peak from (
    select user_id, count(*) over (partition by user_id order by occurred_at range between interval '10 minutes' preceding and current row) as recent
    from tracking.events where user_id is not null
) t group by 1 having max(recent) >= 4 order by 2 desc, 1;

-- latest_event_per_user
select distinct on (user_id) user_id, name, occurred_at, properties -> 'device' as device
from tracking.events where user_id is not null order by user_id, occurred_at desc, id desc limit 30;

-- collapse_repeats
select name, count(*) as runs, max(length) as longest from (
    select name, count(*) as length from (
        select user_id, name, row_number() over (partition by user_id order by occurred_at, id) - row_number() over (partition by user_id, name order by occurred_at, id) as run
        from tracking.events where user_id is not null) a
    group by user_id, name, run) b
group by name order by name;

-- peak_open_tickets
with changes as (
    select opened_at as at, 1 as delta from crm.tickets
    union all
    select closed_at, -1 from crm.tickets where closed_at is not null
)
select at, sum(sum(delta)) over (order by at) as open from changes group by at order by open desc, at fetch first 5 rows only;

-- overlapping_tickets
select a.account_id, count(*) as pairs
from crm.tickets a join crm.tickets b on a.account_id = b.account_id and a.id < b.id
where (a.opened_at, coalesce(a.closed_at, 'infinity')) overlaps (b.opened_at, coalesce(b.closed_at, 'infinity'))
group by 1 order by 2 desc, 1;

-- time_on_page
select name, to_char(avg(dwell), 'HH24:MI:SS') as avg_dwell, round(extract(epoch from sum(dwell)) / 3600, 2) as hours
from (select name, least(lead(occurred_at) over (partition by user_id order by occurred_at, id) - occurred_at, interval '30 min') as dwell
    from tracking.events where user_id is not null) t
group by name order by name;

-- cross_device_users
select systems, count(*) from (
    select user_id, array_agg(distinct properties #>> '{device,os}' order by properties #>> '{device,os}') as systems
    from tracking.events where user_id is not null group by 1) t
where cardinality(systems) > 1 group by systems order by 2 desc, 1;

-- office_hours_share
select (occurred_at at time zone 'America/New_York')::time between '09:00' and '17:30'
        and extract(dow from occurred_at at time zone 'America/New_York') not in (0, 6) as in_office_hours,
    count(*), count(user_id) as known
from tracking.events group by 1 order by 1;

-- networks
select network(set_masklen(last_ip, 24)) as subnet, last_ip << '10.0.0.0/8' or last_ip << '192.168.0.0/16' as is_private, count(*), host(min(last_ip)) as lowest
from core.users group by 1, 2 order by 1;
