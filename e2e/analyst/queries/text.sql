-- email_domains
select lower(split_part(email, '@', 2)) as domain, count(*), count(*) filter (where email like '%+%') as with_alias from core.users group by 1 order by 2 desc, 1;

-- case_blind_lookup
select email, role from core.users where email like 'ann.lee1%@GMAIL.COM' or email in ('BOB1@example.org', 'carla2@gmail.com', 'carla2@corp3.com') order by email;

-- tidy_names
select distinct full_name, initcap(regexp_replace(btrim(full_name), '\s+', ' ', 'g')) as tidy, nullif(trim(full_name), '') is null as is_blank, char_length(full_name), octet_length(full_name)
from core.users order by full_name;

-- first_and_last_names
select distinct case when full_name like '%,%' then trim(split_part(full_name, ',', 2)) else parts[1] end as first_name,
    case when full_name like '%,%' then split_part(full_name, ',', 1) else parts[array_upper(parts, 1)] end as last_name
from core.users, regexp_split_to_array(trim(regexp_replace(full_name, '^(dr|mr|ms)\.?\s+', '', 'i')), '\s+') as parts
where full_name <> '' order by 1, 2;

-- phone_numbers
select phone, case when length(digits) = 10 then format('+1-%s-%s-%s', left(digits, 3), substr(digits, 4, 3), right(digits, 4))
    when length(digits) > 10 then '+' || digits end as normalised
from (select phone, regexp_replace(phone, '[^0-9]', '', 'g') as digits from core.users where phone is not null) p order by phone limit 40;

-- mask_personal_data
select overlay(email::text placing repeat('*', strpos(email, '@') - 2) from 2 for strpos(email, '@') - 2) as masked,
    encode(sha256(convert_to(lower(email), 'UTF8')), 'hex') as hashed, left(id::text, 8) as short_id
from core.users order by id limit 10;

-- url_parts
select m[1] as host, coalesce(nullif(rtrim(lower(m[2]), '/'), ''), '/') as path, count(*)
from tracking.events, regexp_match(url, '^https?://(?:www\.)?([^/]+)([^?#]*)') as m where url !~ '/products/\d+' group by 1, 2 order by 1, 2;

-- query_parameters
select split_part(pair, '=', 1) as parameter, split_part(pair, '=', 2) as value, count(*)
from tracking.events, unnest(string_to_array(substring(url from '\?([^#]*)'), '&')) as pair group by 1, 2 order by 1, 2;

-- word_frequencies
select word, count(*) from crm.tickets, regexp_split_to_table(lower(regexp_replace(subject, '<[^>]+>', '', 'g')), '\W+') as word
where length(word) > 2 and word !~ '^[[:digit:]]+$' and word <> all (array['for', 'the', 'how']) group by word order by 2 desc, 1 limit 15;

-- orders_named_in_tickets
select t.id, o.number, o.status from (select id, (regexp_matches(subject, '#(\d{4})\M', 'g'))[1]::bigint as number from crm.tickets) t
join shop.orders o using (number) order by 1, 2 limit 40;

-- money_from_text
select annual_revenue, nullif(regexp_replace(annual_revenue, '[^0-9.]', '', 'g'), '')::numeric as amount,
    to_char(nullif(translate(annual_revenue, '$,unknow', ''), '')::numeric, 'FM$999,999,990.00') as shown, count(*)
from crm.contacts group by 1 order by 1;

-- dates_from_text
select date_trunc('month', case when created_text ~ '^\d{4}-' then created_text::date when created_text similar to '[0-9]{2}/[0-9]{2}/[0-9]{4}' then to_date(created_text, 'MM/DD/YYYY')
    else to_date(created_text, 'DD Mon YYYY') end)::date as month, count(*)
from crm.contacts group by 1 order by 1;

-- slugs
select name, trim(both '-' from regexp_replace(translate(lower(name), 'éöü', 'eou'), '[^a-z0-9]+', '-', 'g')) as slug,
    concat_ws(' / ', upper(country), tier, domain) as caption, rpad(left(name, 12), 14, '.') || lpad(settings ->> 'seats', 3, '0') as fixed_width
from core.accounts order by name collate "C";

-- version_order
select properties ->> 'app_version' as version, count(*), string_to_array(properties ->> 'app_version', '.')::int[] >= array[2, 0, 4] as has_fix
from tracking.events group by 1, 3 order by string_to_array(min(properties ->> 'app_version'), '.')::int[] desc;

-- classify_tickets
select case when subject ilike any (array['%refund%', '%invoice%']) then 'billing' when subject ~* '\mlog ?in\M' then 'access'
    when starts_with(subject, 'API') then 'technical' else 'other' end as topic,
    count(*), min(replace(regexp_replace(subject, '^(re:\s*)+', '', 'i'), chr(10), ' ')) as example, string_agg(distinct priority::text, ',' order by priority::text) as priorities
from crm.tickets group by 1 order by 1;
