-- property_catalog
select name, key, jsonb_typeof(value) as type, count(*) from tracking.events, jsonb_each(properties) group by 1, 2, 3 order by 1, 2, 3;

-- containment
select date_trunc('month', occurred_at)::date as month, count(*) from tracking.events
where properties @> '{"device": {"mobile": true}}' and not properties ? 'query' group by 1 order by 1;

-- cart_lines
select p.sku, sum((item ->> 'qty')::int) as units, sum((item ->> 'qty')::int * (item ->> 'price')::numeric) as value
from tracking.events e cross join lateral jsonb_array_elements(e.properties -> 'items') as item
join shop.products p on p.id = (item ->> 'product_id')::int
where e.name = 'add_to_cart' group by 1 order by 1;

-- cart_lines_as_records
select x.product_id, sum(x.qty) as units, max(x.price) as price
from tracking.events e, jsonb_to_recordset(e.properties -> 'items') as x(product_id int, qty int, price numeric) group by 1 order by 1;

-- safe_cast
select count(*) as purchases, sum(case when properties ->> 'revenue' ~ '^\d+(\.\d+)?$' then (properties ->> 'revenue')::numeric end) as revenue,
    min(to_timestamp((properties ->> 'client_ts')::bigint / 1000.0)) as first_client_time
from tracking.events where name = 'purchase';

-- feature_flags
select f.key as feature, count(*) filter (where f.value::boolean) as enabled, count(*) as configured
from core.accounts a, jsonb_each_text(a.settings -> 'features') f group by 1 order by 1;

-- integrations
select coalesce(i.name, '(none)') as integration, count(*), round(avg((settings -> 'seats')::int), 1) as avg_seats, max(jsonb_array_length(settings -> 'integrations')) as most
from core.accounts left join lateral jsonb_array_elements_text(settings -> 'integrations') i(name) on true group by 1 order by 2 desc, 1;

-- order_document
select jsonb_build_object('number', o.number, 'status', o.status, 'placed_at', o.placed_at, 'total', o.total,
    'lines', jsonb_agg(jsonb_build_object('sku', p.sku, 'qty', i.quantity) order by i.line)) as document
from shop.orders o join shop.order_items i on i.order_id = o.id join shop.products p on p.id = i.product_id
where o.number <= 1005 group by o.id order by o.number;

-- counts_as_an_object
select currency, jsonb_object_agg(status, n) as by_status from (select currency, status, count(*) as n from shop.orders group by 1, 2) t group by 1 order by 1;

-- rows_as_json
select json_agg(t order by t.id) from (select id, sku, category_path, attributes ->> 'color' as color from shop.products where id <= 3) t;

-- json_path
select id, jsonb_path_query_first(properties, '$.items[*] ? (@.qty > 2).product_id') as product
from tracking.events where properties @? '$.items[*] ? (@.qty > 2)' order by id limit 15;

-- redact_and_merge
select id, jsonb_set(settings - 'integrations' #- '{billing,po}', '{seats}', to_jsonb((settings ->> 'seats')::int * 2)) || '{"migrated": true}' as settings
from core.accounts where settings -> 'billing' ? 'po' order by id;

-- null_or_missing
select case when traits is null then 'no traits' when traits -> 'nps' = 'null'::jsonb then 'json null' when traits['nps'] is null then 'missing' else 'answered' end as state, count(*)
from core.users group by 1 order by 1;

-- cards_from_plain_json
select metadata -> 'card' ->> 'brand' as brand, count(distinct json_extract_path_text(metadata, 'card', 'last4')) as cards, sum(amount_cents) / 100.0 as amount
from finance.payments where state = 'succeeded' group by 1 order by 1;

-- changed_fields
with versions as (
    select id, to_jsonb(s) - 'id' as now, lag(to_jsonb(s) - 'id') over (partition by account_id order by started_on) as before from core.subscriptions s
)
select key, count(*) from versions, jsonb_object_keys(now) as key where before is not null and now -> key is distinct from before -> key group by key order by key;
