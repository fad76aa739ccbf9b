package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/apache/arrow-adbc/go/adbc/drivermgr"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"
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
	database := must(drivermgr.Driver{}.NewDatabase(map[string]string{
		"driver":   os.Getenv("DRIVER"),
		"uri":      "grpc+tls://" + os.Getenv("ADDRESS"),
		"username": "alice",
		"password": os.Getenv("PASSWORD"),

		"adbc.flight.sql.client_option.tls_root_certs": string(must(os.ReadFile("ca.pem"))),
	}))
	defer database.Close()
	connection := must(database.Open(ctx))
	defer connection.Close()

	schema := "shop"
	for _, field := range must(connection.GetTableSchema(ctx, nil, &schema, "orders")).Fields() {
		fmt.Println(field.Name)
	}

	statement := must(connection.NewStatement())
	defer statement.Close()
	check(statement.SetSqlQuery("SELECT item FROM shop.orders WHERE id = ?"))
	check(statement.Prepare(ctx))
	values, _, err := array.RecordFromJSON(memory.DefaultAllocator,
		must(statement.GetParameterSchema()), strings.NewReader(`[{"$1": 2}]`))
	check(err)
	check(statement.Bind(ctx, values))
	rows, _, err := statement.ExecuteQuery(ctx)
	check(err)
	for rows.Next() {
		fmt.Println(rows.RecordBatch().Column(0).ValueStr(0))
	}
	check(rows.Err())
	rows.Release()

	// Releasing the reader cancels its query.
	endless := must(connection.NewStatement())
	defer endless.Close()
	check(endless.SetSqlQuery("SELECT * FROM generate_series(1, 1000000000000)"))
	rows, _, err = endless.ExecuteQuery(ctx)
	check(err)
	rows.Next()
	rows.Release()
}
