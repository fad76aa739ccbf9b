//! What a driver asks about the server itself.

use std::collections::BTreeMap;

use arrow_flight::sql::metadata::{
    SqlInfoData, SqlInfoDataBuilder, XdbcTypeInfo, XdbcTypeInfoData, XdbcTypeInfoDataBuilder,
};
use arrow_flight::sql::{
    Nullable, Searchable, SqlInfo, SqlNullOrdering, SqlOuterJoinsSupportLevel,
    SqlSupportedCaseSensitivity, SqlSupportedTransaction, SqlTransactionIsolationLevel,
    XdbcDataType,
};
use datafusion::arrow::ARROW_VERSION;
use datafusion::arrow::datatypes::{DataType, IntervalUnit, TimeUnit};
use itertools::Itertools;
use tributary_catalog::CATALOG_NAME;
use tributary_session::{QueryService, limits, sql_type};

use crate::error::Result;

/// JDBC's `DatabaseMetaData` fails on any item that is missing, so every one has an answer.
pub(crate) fn capabilities(queries: &QueryService) -> Result<SqlInfoData> {
    use SqlInfo::*;
    let mut info = SqlInfoDataBuilder::new();
    for (item, text) in [
        (FlightSqlServerName, CATALOG_NAME),
        (FlightSqlServerVersion, env!("CARGO_PKG_VERSION")),
        (FlightSqlServerArrowVersion, ARROW_VERSION),
        (SqlIdentifierQuoteChar, "\""),
        (SqlSearchStringEscape, "\\"),
        (SqlExtraNameCharacters, ""),
        (SqlSchemaTerm, "schema"),
        (SqlProcedureTerm, "procedure"),
        (SqlCatalogTerm, "catalog"),
    ] {
        info.append(item, text);
    }
    for item in TRUE {
        info.append(*item, true);
    }
    for item in FALSE {
        info.append(*item, false);
    }
    for item in UNLIMITED {
        info.append(*item, 0_i64);
    }
    info.append(SqlMaxStatementLength, limits::SQL_BYTES as i64);
    info.append(SqlMaxTablesInSelect, limits::RELATIONS as i64);
    let any_case = SqlSupportedCaseSensitivity::SqlCaseSensitivityCaseInsensitive;
    for (item, number) in [
        // Drivers need this to turn auto-commit off. It is harmless, since nothing is written.
        (FlightSqlServerTransaction, SqlSupportedTransaction::Transaction as i32),
        (FlightSqlServerStatementTimeout, 0),
        (FlightSqlServerTransactionTimeout, 0),
        (SqlIdentifierCase, any_case as i32),
        (SqlQuotedIdentifierCase, SqlSupportedCaseSensitivity::SqlCaseSensitivityUnknown as i32),
        (SqlNullOrdering, self::SqlNullOrdering::SqlNullsSortedHigh as i32),
        (SqlOuterJoinsSupportLevel, 1 << self::SqlOuterJoinsSupportLevel::SqlFullOuterJoins as i32),
        (SqlDefaultTransactionIsolation, SqlTransactionIsolationLevel::SqlTransactionNone as i32),
        // The rest are sets of bits.
        (SqlSupportedGroupBy, 0b11),
        (SqlSupportedGrammar, 0b11),
        (SqlAnsi92SupportedLevel, 0b1),
        (SqlSchemasSupportedActions, 0),
        (SqlCatalogsSupportedActions, 0),
        (SqlSupportedPositionedCommands, 0),
        (SqlSupportedSubqueries, 0b1111),
        (SqlSupportedUnions, 0b11),
        (SqlSupportedTransactionsIsolationLevels, 0b1),
        (SqlSupportedResultSetTypes, 0b10),
    ] {
        info.append(item, number);
    }
    for (item, names) in [
        (SqlNumericFunctions, "abs ceil exp floor ln log10 power round sqrt trunc"),
        (SqlStringFunctions, "concat left length lower ltrim replace right rtrim substr upper"),
        (SqlDatetimeFunctions, "current_date date_bin date_part date_trunc now to_char"),
        (SqlSystemFunctions, "coalesce nullif"),
    ] {
        let known = names.split(' ').filter(|name| queries.has_function(name));
        info.append(item, known.map(str::to_uppercase).collect_vec());
    }
    info.append(SqlKeywords, ["EXPLAIN", "ILIKE", "LIMIT", "OFFSET", "SHOW"].as_slice());
    info.append(SqlSupportsConvert, BTreeMap::<i32, Vec<i32>>::new());
    Ok(info.build()?)
}

const TRUE: &[SqlInfo] = &[
    SqlInfo::FlightSqlServerReadOnly,
    SqlInfo::FlightSqlServerSql,
    SqlInfo::FlightSqlServerCancel,
    SqlInfo::SqlAllTablesAreSelectable,
    SqlInfo::SqlSupportsColumnAliasing,
    SqlInfo::SqlNullPlusNullIsNull,
    SqlInfo::SqlSupportsTableCorrelationNames,
    SqlInfo::SqlSupportsExpressionsInOrderBy,
    SqlInfo::SqlSupportsOrderByUnrelated,
    SqlInfo::SqlSupportsLikeEscapeClause,
    SqlInfo::SqlSupportsNonNullableColumns,
    SqlInfo::SqlCatalogAtStart,
    SqlInfo::SqlCorrelatedSubqueriesSupported,
];

const FALSE: &[SqlInfo] = &[
    SqlInfo::FlightSqlServerSubstrait,
    SqlInfo::FlightSqlServerBulkIngestion,
    SqlInfo::SqlDdlCatalog,
    SqlInfo::SqlDdlSchema,
    SqlInfo::SqlDdlTable,
    SqlInfo::SqlSupportsDifferentTableCorrelationNames,
    SqlInfo::SqlSupportsIntegrityEnhancementFacility,
    SqlInfo::SqlSelectForUpdateSupported,
    SqlInfo::SqlStoredProceduresSupported,
    SqlInfo::SqlMaxRowSizeIncludesBlobs,
    SqlInfo::SqlTransactionsSupported,
    SqlInfo::SqlDataDefinitionCausesTransactionCommit,
    SqlInfo::SqlDataDefinitionsInTransactionsIgnored,
    SqlInfo::SqlBatchUpdatesSupported,
    SqlInfo::SqlSavepointsSupported,
    SqlInfo::SqlNamedParametersSupported,
    SqlInfo::SqlLocatorsUpdateCopy,
    SqlInfo::SqlStoredFunctionsUsingCallSyntaxSupported,
];

const UNLIMITED: &[SqlInfo] = &[
    SqlInfo::SqlMaxBinaryLiteralLength,
    SqlInfo::SqlMaxCharLiteralLength,
    SqlInfo::SqlMaxColumnNameLength,
    SqlInfo::SqlMaxColumnsInGroupBy,
    SqlInfo::SqlMaxColumnsInIndex,
    SqlInfo::SqlMaxColumnsInOrderBy,
    SqlInfo::SqlMaxColumnsInSelect,
    SqlInfo::SqlMaxColumnsInTable,
    SqlInfo::SqlMaxConnections,
    SqlInfo::SqlMaxCursorNameLength,
    SqlInfo::SqlMaxIndexLength,
    SqlInfo::SqlDbSchemaNameLength,
    SqlInfo::SqlMaxProcedureNameLength,
    SqlInfo::SqlMaxCatalogNameLength,
    SqlInfo::SqlMaxRowSize,
    SqlInfo::SqlMaxStatements,
    SqlInfo::SqlMaxTableNameLength,
    SqlInfo::SqlMaxUsernameLength,
];

pub(crate) fn types() -> Result<XdbcTypeInfoData> {
    use DataType::*;
    use XdbcDataType::*;
    let mut types = XdbcTypeInfoDataBuilder::new();
    for (data_type, code, prefix) in [
        (Boolean, XdbcBit, None),
        (Int8, XdbcTinyint, None),
        (Int16, XdbcSmallint, None),
        (Int32, XdbcInteger, None),
        (Int64, XdbcBigint, None),
        (Float32, XdbcReal, None),
        (Float64, XdbcDouble, None),
        (Decimal128(38, 38), XdbcDecimal, None),
        (Utf8, XdbcVarchar, Some("'")),
        (Binary, XdbcVarbinary, Some("X'")),
        (Date32, XdbcDate, Some("DATE '")),
        (Time64(TimeUnit::Microsecond), XdbcTime, Some("TIME '")),
        (Timestamp(TimeUnit::Microsecond, None), XdbcTimestamp, Some("TIMESTAMP '")),
        (Interval(IntervalUnit::MonthDayNano), XdbcInterval, Some("INTERVAL '")),
    ] {
        let described = sql_type(&data_type);
        types.append(XdbcTypeInfo {
            type_name: described.name.into(),
            data_type: code,
            sql_data_type: code,
            column_size: described.precision,
            literal_prefix: prefix.map(Into::into),
            literal_suffix: prefix.map(|_| "'".into()),
            create_params: data_type.is_decimal().then(|| vec!["precision".into(), "scale".into()]),
            nullable: Nullable::NullabilityNullable,
            case_sensitive: data_type == Utf8,
            searchable: if data_type == Utf8 { Searchable::Full } else { Searchable::Basic },
            unsigned_attribute: described.precision.map(|_| false),
            minimum_scale: described.scale.map(|_| 0),
            maximum_scale: described.scale,
            num_prec_radix: described.precision.map(|_| 10),
            ..XdbcTypeInfo::default()
        });
    }
    Ok(types.build()?)
}
