package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"database/sql"
	"fmt"
	"log"
	"os"

	"github.com/apache/arrow-go/v18/arrow/flight/flightsql/driver"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func show(rows *sql.Rows, err error) {
	check(err)
	for rows.Next() {
		var text string
		check(rows.Scan(&text))
		fmt.Println(text)
	}
	check(rows.Err())
}

func main() {
	authority, err := os.ReadFile("ca.pem")
	check(err)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(authority)
	connector := &driver.Connector{}
	check(connector.Configure(&driver.DriverConfig{
		Address:    os.Getenv("ADDRESS"),
		Username:   "alice",
		Password:   os.Getenv("PASSWORD"),
		TLSEnabled: true,
		TLSConfig:  &tls.Config{RootCAs: roots},
	}))
	database := sql.OpenDB(connector)
	defer database.Close()

	show(database.Query("SELECT column_name FROM information_schema.columns WHERE table_name = ?", "orders"))
	show(database.Query("SELECT item FROM shop.orders WHERE id = ?", 2))

	// Cancelling the context cancels the query.
	ctx, cancel := context.WithCancel(context.Background())
	rows, err := database.QueryContext(ctx, "SELECT * FROM generate_series(1, 1000000000000)")
	check(err)
	rows.Next()
	cancel()
}
