// Prints what pgx reads from a URL, so that two servers can be compared.
package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	_ "github.com/jackc/pgx/v5/stdlib"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func main() {
	ctx := context.Background()
	connection := must(pgx.Connect(ctx, os.Args[1]))
	check(connection.Ping(ctx))

	const lookup = "SELECT item, price, placed FROM orders WHERE id = $1 AND placed < $2"
	for mode := pgx.QueryExecModeCacheStatement; mode <= pgx.QueryExecModeSimpleProtocol; mode++ {
		var item string
		var price float64
		var placed time.Time
		check(connection.QueryRow(ctx, lookup, mode, 2, time.Now()).Scan(&item, &price, &placed))
		fmt.Printf("%v: %s %v %s\n", mode, item, price, placed.Format(time.DateOnly))
	}

	const typed = `SELECT small, big, price::float8, twice, yes, word, data, day, clock, ts, tz, span, key,
		docb, feeling, host, net, mac, bits, ints, words, counts FROM typed WHERE id = ANY($1) ORDER BY id`
	rows := must(connection.Query(ctx, typed, []int32{1, 3}))
	for rows.Next() {
		fmt.Println(must(rows.Values()))
	}
	check(rows.Err())

	batch := &pgx.Batch{}
	batch.Queue("SELECT count(*) FROM numbers WHERE n <= $1", 10)
	batch.Queue("SELECT 1 / (id - $1) FROM orders", 1)
	results := connection.SendBatch(ctx, batch)
	fmt.Println(must(results.Exec()))
	var failure *pgconn.PgError
	fmt.Println(errors.As(results.Close(), &failure) && failure.Code == "22012")

	// Grafana reads through database/sql, and asks for the version and the columns' types.
	database := must(sql.Open("pgx", os.Args[1]))
	var version int
	check(database.QueryRow("SELECT current_setting('server_version_num')::int / 100").Scan(&version))
	series := must(database.Query(`SELECT floor(extract(epoch FROM placed) / 86400) * 86400 AS "time",
		sum(price), count(*) FROM orders WHERE placed BETWEEN '2025-01-01T00:00:00Z' AND now() GROUP BY 1 ORDER BY 1`))
	for _, column := range must(series.ColumnTypes()) {
		fmt.Println(column.Name(), column.DatabaseTypeName())
	}
	for series.Next() {
		var moment, sum, count float64
		check(series.Scan(&moment, &sum, &count))
		fmt.Println(version >= 1200, moment, sum, count)
	}
	check(series.Err())
}
