-- tag_counts
select unnest(tags) as tag, count(*) from core.accounts group by 1 order by 2 desc, 1;

-- tag_filters
select name, tags, array_remove(tags, 'beta') || tier::text as labels from core.accounts
where tags && '{vip,at-risk}' and not tags @> array['smb'] or 'beta' = any (tags) and tier >= 'pro' order by name;

-- coupon_use
select case when coupon_codes is null then 'null' when coupon_codes = '{}' then 'empty' else array_to_string(coupon_codes, '+') end as coupons,
    coalesce(array_length(coupon_codes, 1), 0) as n, count(*), round(avg(total), 2)
from shop.orders group by 1, 2 order by 1;

-- bought_together
select a.product_id, b.product_id as with_product, count(distinct a.order_id) as orders
from shop.order_items a join shop.order_items b on a.order_id = b.order_id and a.product_id < b.product_id
group by 1, 2 order by 3 desc, 1, 2 fetch first 10 rows only;

-- category_tree
select category_path[1:depth] as node, depth, count(*) as products
from shop.products, generate_subscripts(category_path, 1) as depth group by 1, 2 order by 1;

-- account_hierarchy
with recursive tree as (
    select id, name, array[name] as path, 0 as depth from core.accounts where parent_id is null
    union all
    select a.id, a.name, t.path || a.name, t.depth + 1 from core.accounts a join tree t on a.parent_id = t.id where a.name <> all (t.path)
)
select repeat('  ', depth) || name as account, array_to_string(path, ' > ') as path from tree order by tree.path;

-- survey_scores
select id, scores, scores[cardinality(scores)] as latest, (select round(avg(s), 2) from unnest(scores) s) as mean, 3 <= all (scores) as never_unhappy
from crm.tickets where id <= 20 order by id;

-- shared_tags
select a.name, b.name as other, array(select unnest(a.tags) intersect select unnest(b.tags) order by 1) as shared
from core.accounts a join core.accounts b on b.parent_id = a.id order by 1, 2;

-- interests_from_a_list
select lower(trim(interest)) as interest, count(*), (array_agg(id order by updated_at desc, id))[:3] as latest_contacts
from crm.contacts, string_to_table(interests, ';') as interest group by 1 order by 1;

-- members_of_each_account
select a.name, coalesce(array_agg(u.email::text order by u.email) filter (where u.role in ('admin', 'owner')), '{}') as admins, array_agg(distinct u.role) as roles
from core.accounts a left join core.users u on u.account_id = a.id where a.country = 'DE' group by a.id order by a.name;

-- sales_cube
select case when grouping(currency) = 1 then 'ALL' else currency end as currency, shipping ->> 'method' as method, count(*), sum(total * coalesce(tax_rate, 0)) as tax
from shop.orders group by cube (currency, shipping ->> 'method') order by grouping(currency, shipping ->> 'method'), 1, 2;

-- budget_from_parallel_arrays
select b.month, b.target, sum(o.total) as actual, sum(o.total) >= b.target as met
from unnest(array['2024-02-01', '2024-03-01', '2024-04-01']::date[], array[20000, 32500.50, 40000]) as b(month, target)
join shop.orders o on date_trunc('month', o.placed_at) = b.month group by 1, 2 order by 1;

-- stable_sample
select ('x' || substr(md5(id::text), 1, 8))::bit(32)::bigint % 10 as bucket, count(*) from core.users group by 1 order by 1;

-- label_pivot
select to_char(opened_at, 'YYYY-"Q"Q') as quarter, sum(('billing' = any (labels))::int) as billing, sum(case when labels @> '{bug,login}' then 1 else 0 end) as login_bugs,
    count(*) filter (where cardinality(labels) = 0) as unlabelled, every(labels <@ array['billing', 'bug', 'login', 'how-to']) as all_known
from crm.tickets group by 1 order by 1;

-- biggest_order_by_array_max
select user_id, (max(array[total, number]))[2] as biggest_order, max(total) from shop.orders group by user_id order by 3 desc, 1 limit 10;
