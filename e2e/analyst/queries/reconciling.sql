-- orders_against_payments
with paid as (
    select substring(order_ref from '\d+')::bigint as number, sum(amount_cents) / 100.0 as amount from finance.payments where state = 'succeeded' and order_ref is not null group by 1
)
select case when o.number is null then 'payment only' when p.number is null then 'order only' when o.total = p.amount then 'match' else 'amount differs' end as result,
    count(*), sum(coalesce(o.total, 0) - coalesce(p.amount, 0)) as difference
from shop.orders o full outer join paid p on p.number = o.number group by 1 order by 1;

-- join_on_a_key_in_json
select o.number, o.total, p.amount_cents, (o.total * 100)::bigint - p.amount_cents as short_by
from shop.orders o join finance.payments p on (p.metadata ->> 'order_id')::uuid = o.id
where abs(o.total - p.amount_cents / 100.0) > 0.01 and upper(p.currency) = o.currency order by 1, p.id;

-- double_charges
select regexp_replace(order_ref, '\D', '', 'g') as number, count(*), string_agg(id, ', ' order by created_epoch) as charges, (max(created_epoch) - min(created_epoch)) * interval '1 second' as apart
from finance.payments where state = 'succeeded' and order_ref is not null group by 1 having count(*) > 1 order by 1;

-- monthly_totals_side_by_side
select month, o.amount as ordered, p.amount as charged, round(100 * (p.amount - o.amount) / nullif(o.amount, 0), 2) as variance_pct
from (select date_trunc('month', placed_at)::date as month, sum(total) as amount from shop.orders group by 1) o
full join (select date_trunc('month', to_timestamp(created_epoch))::date as month, sum(amount_cents)::numeric / 100 as amount from finance.payments group by 1) p using (month)
order by month;

-- contacts_that_are_users
select u.id is not null as is_user, initcap(replace(trim(c.lead_source), '_', ' ')) as source, count(*)
from crm.contacts c left join core.users u on u.email = trim(c.email)::citext group by 1, 2 order by 1, 2;

-- dedupe_contacts
select id, email, copies from (
    select id, lower(trim(email)) as email, row_number() over (partition by lower(trim(email)) order by updated_at desc, id) as rn, count(*) over (partition by lower(trim(email))) as copies
    from crm.contacts where email is not null) t
where rn = 1 and copies > 1 order by email;

-- orphaned_references
select c.id, c.account_uuid from crm.contacts c
where nullif(c.account_uuid, '') is not null and not exists (select 1 from core.accounts a where a.id = nullif(c.account_uuid, '')::uuid) order by c.id;

-- company_names
with ours as (select id, regexp_replace(lower(name), '\y(inc|llc|gmbh|ltd)\y|[^[:alnum:]]', '', 'g') as key from core.accounts),
theirs as (select id, regexp_replace(lower(company), '\y(inc|llc|gmbh|ltd)\y|[^[:alnum:]]', '', 'g') as key from crm.contacts)
select key, count(theirs.id) as contacts from ours left join theirs using (key) group by key order by key;

-- symmetric_difference
(select 'app' as only_in, number, (total * 100)::bigint as cents from shop.orders where number < 1060
 except select 'app', ltrim(upper(order_ref), 'ORD-#')::bigint, amount_cents from finance.payments)
union all
(select 'processor', ltrim(upper(order_ref), 'ORD-#')::bigint, amount_cents from finance.payments where right(order_ref, 4) < '1060'
 except select 'processor', number, (total * 100)::bigint from shop.orders)
order by 2, 1, 3;

-- table_checksums
select 'orders' as relation, count(*), md5(string_agg(concat_ws('|', id, status, total, tax_rate, placed_at), ',' order by number)) as checksum from shop.orders
union all
select 'rates', count(*), md5(string_agg(r::text, ',' order by currency, rate_date)) from finance.fx_rates r
order by 1;

-- data_quality_checks
select 'shipped without a date' as test, count(*) as failures from shop.orders where status in ('shipped', 'delivered') and shipped_at is null
union all select 'contacts with gaps', count(*) from crm.contacts where num_nulls(email, lead_source, annual_revenue) > 0
union all select 'repeated lines', count(*) - count(distinct (order_id, product_id)) from shop.order_items
union all select 'tickets of deleted accounts', count(*) from crm.tickets where account_id in (select id from core.accounts where deleted_at is not null)
union all select 'bad addresses', count(*) from crm.contacts where email !~* '^[a-z0-9._%+-]+@[a-z0-9.-]+\.[a-z]{2,}$'
order by failures desc, test;

-- fees
select upper(currency) as currency, sum(fee) as fees, sum(round(fee, 2)) - sum(fee) as rounding, sum(fee) / (sum(amount_cents) / 100) as effective_rate, trunc(max(fee), 1) as highest
from finance.payments where state <> 'failed' group by 1 order by 1;

-- settlement_lag
select ceil(extract(epoch from (settled_at at time zone 'America/Chicago') - to_timestamp(created_epoch)) / 86400)::int as days, count(*)
from finance.payments group by 1 order by 1 nulls last;

-- account_health
select a.name, a.tier, s.mrr, t.open_tickets, t.last_ticket::date, coalesce(u.users, 0) as users, greatest(t.last_ticket, u.last_signup) as last_seen
from core.accounts a
left join (select account_id, sum(mrr) as mrr from core.subscriptions where ended_on is null group by 1) s on s.account_id = a.id
left join (select account_id, count(*) filter (where closed_at is null) as open_tickets, max(opened_at) as last_ticket from crm.tickets group by 1) t on t.account_id = a.id
left join (select account_id, count(*) as users, max(signed_up_at) as last_signup from core.users group by 1) u on u.account_id = a.id
where a.deleted_at is null and a.tier <> 'free' order by s.mrr desc nulls last, a.name;

-- running_balance
with ledger as (
    select placed_at as at, 'order ' || number as entry, total as amount from shop.orders where number between 1016 and 1030
    union all
    select to_timestamp(created_epoch), format('%s (%s)', id, state), -amount_cents / 100.0 from finance.payments where right(order_ref, 4) between '1016' and '1030'
)
select at::date, entry, amount::numeric(12, 2), to_char(sum(amount) over (order by at, entry), 'S999G990D00') as balance from ledger order by ledger.at, entry;
