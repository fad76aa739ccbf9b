-- account_by_name
select a.name, u.id, count(o.id) as orders from core.accounts a
join core.users u on u.account_id = a.id left join shop.orders o on o.user_id = u.id
where lower(a.name) = 'acme 2408' group by 1, 2 order by 2;

-- active_users_by_month
select date_trunc('month', occurred_at) as month, count(distinct user_id) as users from tracking.events group by 1 order by 1;

-- biggest_orders_of_each_user
select u.email, o.number, o.total from core.users u
cross join lateral (select number, total from shop.orders where user_id = u.id order by total desc, number limit 3) o
where u.account_id = '6aaa7587-5dc3-6129-e5a7-a5794c24a51f' order by u.id, o.total desc, o.number;

-- events_of_a_user
select e.occurred_at, e.name, e.properties -> 'device' ->> 'os' as os from tracking.events e join core.users u on u.id = e.user_id
where u.id = '1c7dbfe6-6df5-28e7-0175-89bd68cb7389' order by e.occurred_at, e.id;

-- latest_event_of_each_user
select u.email, e.name, e.occurred_at from core.users u
join (select distinct on (user_id) user_id, name, occurred_at from tracking.events order by user_id, occurred_at desc, id) e on e.user_id = u.id
where u.account_id = '4f0670fb-6673-b26d-3662-e71995a93fc8' order by u.id;

-- latest_order_of_each_user
select u.email, o.number from core.users u
join (select user_id, number, row_number() over (partition by user_id order by placed_at desc, number) as n from shop.orders) o on o.user_id = u.id and o.n = 1
where u.signed_up_at >= '2024-03-05 10:00:00+00' and u.signed_up_at < '2024-03-05 10:30:00+00' order by u.id;

-- newest_enterprise_orders
select o.number, a.name, o.total from shop.orders o join core.users u on u.id = o.user_id join core.accounts a on a.id = u.account_id
where a.tier = 'enterprise' order by o.placed_at desc, o.number limit 20;

-- newest_events
select e.id, e.name, u.email from tracking.events e left join core.users u on u.id = e.user_id order by e.occurred_at desc, e.id limit 100;

-- newest_orders
select o.number, o.placed_at, u.email from shop.orders o join core.users u on u.id = o.user_id order by o.placed_at desc, o.number limit 50;

-- orders_to_a_zip_code
select o.number, u.full_name from shop.orders o join core.users u on u.id = o.user_id
where o.shipping -> 'address' ->> 'zip' = '04242' order by 1;

-- page_of_users
select u.id, u.email, (select count(*) from shop.orders o where o.user_id = u.id) as orders from core.users u
where u.id > '80000000-0000-0000-0000-000000000000' order by u.id limit 25;

-- payments_of_a_user
select o.number, p.state, p.amount_cents from shop.orders o join finance.payments p on p.metadata ->> 'order_id' = o.id::text
where o.user_id = 'aa3f3a8b-0eb8-6e8d-ae2f-3a79feabe48b' order by 1, 2, 3;

-- revenue_by_month_and_tier
select date_trunc('month', o.placed_at) as month, a.tier, sum(o.total) as revenue from shop.orders o
join core.users u on u.id = o.user_id join core.accounts a on a.id = u.account_id where o.status <> 'cancelled' group by 1, 2 order by 1, 2;

-- users_without_orders
select count(*) from core.users u where u.signed_up_at >= '2024-04-20' and not exists (select 1 from shop.orders o where o.user_id = u.id);

-- weekly_revenue
select date_trunc('week', placed_at) as week, currency, count(*) as orders, sum(total) as revenue from shop.orders group by 1, 2 order by 1, 2;
