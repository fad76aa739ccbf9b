# Generated from the types in crds/src by `make crds`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: queryengines.tributary.dev
spec:
  group: tributary.dev
  names:
    categories:
    - tributary
    kind: QueryEngine
    plural: queryengines
    shortNames:
    - qe
    singular: queryengine
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.engine
      name: Engine
      type: string
    - jsonPath: .status.version
      name: Version
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      priority: 0
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      priority: 0
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Message
      priority: 1
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A database, or a folder of files, that Tributary can query.
        properties:
          spec:
            description: Something that can run queries. Exactly one kind of engine is given.
            properties:
              adbc:
                description: Any database that has an ADBC driver, such as DuckDB, Snowflake or BigQuery.
                nullable: true
                properties:
                  driver:
                    description: The name of a driver in a folder that --adbc-driver-dir names, such as duckdb or snowflake.
                    minLength: 1
                    type: string
                  options:
                    additionalProperties:
                      x-kubernetes-preserve-unknown-fields: true
                    description: The driver's database options, such as username and password. Each is text, or a secretKeyRef.
                    type: object
                  uri:
                    description: What the driver connects to; for DuckDB and SQLite, the database file. Text, or a secretKeyRef.
                    x-kubernetes-preserve-unknown-fields: true
                required:
                - driver
                type: object
              booster:
                description: Lets spare connections read ahead of a join that is waiting for the engine's storage.
                nullable: true
                type: boolean
              costs:
                description: Overrides of what Tributary measures of the engine's speed. They steer plans, not answers.
                nullable: true
                properties:
                  bandwidth:
                    description: Bytes a second from the engine to Tributary, such as 125M.
                    minimum: 1.0
                    nullable: true
                    pattern: ^[0-9]+(\.[0-9]+)?([kMGTP]|[KMGTP]i)?$
                    x-kubernetes-int-or-string: true
                  speed:
                    description: What each operator gets through in a second, on one connection.
                    nullable: true
                    properties:
                      aggregate:
                        description: Rows added to their groups.
                        minimum: 1.0
                        nullable: true
                        pattern: ^[0-9]+(\.[0-9]+)?([kMGTP]|[KMGTP]i)?$
                        x-kubernetes-int-or-string: true
                      join:
                        description: Rows into or out of a join.
                        minimum: 1.0
                        nullable: true
                        pattern: ^[0-9]+(\.[0-9]+)?([kMGTP]|[KMGTP]i)?$
                        x-kubernetes-int-or-string: true
                      lookup:
                        description: Keys found in an index.
                        minimum: 1.0
                        nullable: true
                        pattern: ^[0-9]+(\.[0-9]+)?([kMGTP]|[KMGTP]i)?$
                        x-kubernetes-int-or-string: true
                      output:
                        description: Values of a result encoded.
                        minimum: 1.0
                        nullable: true
                        pattern: ^[0-9]+(\.[0-9]+)?([kMGTP]|[KMGTP]i)?$
                        x-kubernetes-int-or-string: true
                      scan:
                        description: Stored rows read and tested.
                        minimum: 1.0
                        nullable: true
                        pattern: ^[0-9]+(\.[0-9]+)?([kMGTP]|[KMGTP]i)?$
                        x-kubernetes-int-or-string: true
                      sort:
                        description: Comparisons of a sort.
                        minimum: 1.0
                        nullable: true
                        pattern: ^[0-9]+(\.[0-9]+)?([kMGTP]|[KMGTP]i)?$
                        x-kubernetes-int-or-string: true
                    type: object
                  startup:
                    description: The time that a statement takes even if it does nothing, such as 5ms.
                    maxLength: 32
                    nullable: true
                    pattern: ^([0-9]+(ns|us|ms|s|m|h|d))+$
                    type: string
                type: object
              files:
                description: A folder of data files.
                nullable: true
                properties:
                  azure:
                    description: How to reach a path that starts with az://.
                    nullable: true
                    properties:
                      account:
                        description: 'The storage account. Default: AZURE_STORAGE_ACCOUNT_NAME.'
                        nullable: true
                        type: string
                      accountKey:
                        description: Where the account's key is kept. With no credential, requests are anonymous.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      clientId:
                        description: The service principal's application.
                        nullable: true
                        type: string
                      clientSecret:
                        description: Where a service principal's secret is kept. It needs tenantId and clientId.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      endpoint:
                        description: 'The account''s URL. Default: AZURE_STORAGE_ENDPOINT, else https://ACCOUNT.blob.core.windows.net.'
                        nullable: true
                        type: string
                      sasToken:
                        description: Where a shared access signature is kept.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      tenantId:
                        description: The service principal's tenant.
                        nullable: true
                        type: string
                      workloadIdentity:
                        description: Use the identity of the pod or the machine. This may ask its metadata service.
                        type: boolean
                    type: object
                  defaults:
                    description: How to read every table, where its files do not show it.
                    nullable: true
                    properties:
                      backslashEscapes:
                        description: 'Whether a backslash escapes the character after it. Default: as each file shows.'
                        nullable: true
                        type: boolean
                      columns:
                        additionalProperties:
                          type: string
                        description: 'Types by column name: text, boolean, integer, float, decimal(P,S), date, time, timestamp or timestamptz.'
                        type: object
                      comment:
                        description: 'The character that starts a comment line; empty if there is none. Default: #, on a line that cannot be a row.'
                        nullable: true
                        type: string
                      dataLine:
                        description: 'The line, counted from 1, on which the rows start. Default: the one below the header.'
                        minimum: 0.0
                        nullable: true
                        type: integer
                      dateOrder:
                        description: What comes first in a date such as 03/04/2026.
                        enum:
                        - dayFirst
                        - monthFirst
                        - null
                        nullable: true
                        type: string
                      decimalSeparator:
                        description: What stands before the fraction of a number.
                        enum:
                        - point
                        - comma
                        - null
                        nullable: true
                        type: string
                      delimiter:
                        description: The character between fields.
                        nullable: true
                        type: string
                      encoding:
                        description: The encoding of files with no byte-order mark, such as windows-1250 or shift_jis.
                        nullable: true
                        type: string
                      headerLine:
                        description: The line, counted from 1, that names the columns; 0 if none does.
                        minimum: 0.0
                        nullable: true
                        type: integer
                      nulls:
                        description: Words that stand for NULL, such as NA.
                        items:
                          type: string
                        nullable: true
                        type: array
                      padShortRows:
                        description: 'Whether a row may leave out its last fields, which are then NULL. Default: false.'
                        nullable: true
                        type: boolean
                      quote:
                        description: 'The character around fields; empty if there is none. Default: a double quote.'
                        nullable: true
                        type: string
                      totals:
                        description: 'What to do with rows of totals. Default: skip those that are certain, and report the others.'
                        enum:
                        - skip
                        - keep
                        - null
                        nullable: true
                        type: string
                    type: object
                  gcs:
                    description: How to reach a path that starts with gs://.
                    nullable: true
                    properties:
                      endpoint:
                        description: 'The server''s URL. Default: GOOGLE_BASE_URL, else Google''s.'
                        nullable: true
                        type: string
                      serviceAccountKey:
                        description: Where a service account's JSON key is kept. With no credential, requests are anonymous.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      token:
                        description: Where an OAuth access token is kept.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      workloadIdentity:
                        description: Use the identity of the pod or the machine. This may ask its metadata service.
                        type: boolean
                    type: object
                  path:
                    description: 'A folder, in which each file or subfolder is a table, or one file: absolute, relative to the manifest, s3://BUCKET/PREFIX, gs://BUCKET/PREFIX or az://CONTAINER/PREFIX.'
                    minLength: 1
                    type: string
                  s3:
                    description: How to reach a path that starts with s3://.
                    nullable: true
                    properties:
                      accessKeyId:
                        description: 'Default: AWS_ACCESS_KEY_ID. With no key at all, requests are anonymous.'
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      endpoint:
                        description: 'The server''s URL, such as http://minio:9000. Default: AWS_ENDPOINT_URL, else Amazon''s.'
                        nullable: true
                        type: string
                      instanceRole:
                        description: With no key, use the role of the pod or the machine. This may ask its metadata service.
                        type: boolean
                      region:
                        description: 'Default: AWS_REGION, else us-east-1.'
                        nullable: true
                        type: string
                      secretAccessKey:
                        description: The secret that goes with accessKeyId.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      sessionToken:
                        description: The token that goes with a temporary key.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                    type: object
                  tables:
                    additionalProperties:
                      properties:
                        backslashEscapes:
                          description: 'Whether a backslash escapes the character after it. Default: as each file shows.'
                          nullable: true
                          type: boolean
                        columns:
                          additionalProperties:
                            type: string
                          description: 'Types by column name: text, boolean, integer, float, decimal(P,S), date, time, timestamp or timestamptz.'
                          type: object
                        comment:
                          description: 'The character that starts a comment line; empty if there is none. Default: #, on a line that cannot be a row.'
                          nullable: true
                          type: string
                        dataLine:
                          description: 'The line, counted from 1, on which the rows start. Default: the one below the header.'
                          minimum: 0.0
                          nullable: true
                          type: integer
                        dateOrder:
                          description: What comes first in a date such as 03/04/2026.
                          enum:
                          - dayFirst
                          - monthFirst
                          - null
                          nullable: true
                          type: string
                        decimalSeparator:
                          description: What stands before the fraction of a number.
                          enum:
                          - point
                          - comma
                          - null
                          nullable: true
                          type: string
                        delimiter:
                          description: The character between fields.
                          nullable: true
                          type: string
                        encoding:
                          description: The encoding of files with no byte-order mark, such as windows-1250 or shift_jis.
                          nullable: true
                          type: string
                        headerLine:
                          description: The line, counted from 1, that names the columns; 0 if none does.
                          minimum: 0.0
                          nullable: true
                          type: integer
                        nulls:
                          description: Words that stand for NULL, such as NA.
                          items:
                            type: string
                          nullable: true
                          type: array
                        padShortRows:
                          description: 'Whether a row may leave out its last fields, which are then NULL. Default: false.'
                          nullable: true
                          type: boolean
                        quote:
                          description: 'The character around fields; empty if there is none. Default: a double quote.'
                          nullable: true
                          type: string
                        totals:
                          description: 'What to do with rows of totals. Default: skip those that are certain, and report the others.'
                          enum:
                          - skip
                          - keep
                          - null
                          nullable: true
                          type: string
                      type: object
                    description: The same for single tables, by name. These override the defaults.
                    type: object
                required:
                - path
                type: object
              flightSql:
                description: An Arrow Flight SQL server, such as another Tributary.
                nullable: true
                properties:
                  ca:
                    description: 'Where the PEM certificates of the authorities to trust are kept. Default: the system''s.'
                    nullable: true
                    properties:
                      secretKeyRef:
                        description: A key of a Secret that has the label tributary.dev/credentials=true.
                        properties:
                          key:
                            description: The key within it.
                            type: string
                          name:
                            description: The Secret's name.
                            type: string
                        required:
                        - key
                        - name
                        type: object
                    required:
                    - secretKeyRef
                    type: object
                  password:
                    description: Where the user's password is kept.
                    nullable: true
                    properties:
                      secretKeyRef:
                        description: A key of a Secret that has the label tributary.dev/credentials=true.
                        properties:
                          key:
                            description: The key within it.
                            type: string
                          name:
                            description: The Secret's name.
                            type: string
                        required:
                        - key
                        - name
                        type: object
                    required:
                    - secretKeyRef
                    type: object
                  token:
                    description: Where a bearer token is kept, to be sent in place of a user and a password.
                    nullable: true
                    properties:
                      secretKeyRef:
                        description: A key of a Secret that has the label tributary.dev/credentials=true.
                        properties:
                          key:
                            description: The key within it.
                            type: string
                          name:
                            description: The Secret's name.
                            type: string
                        required:
                        - key
                        - name
                        type: object
                    required:
                    - secretKeyRef
                    type: object
                  url:
                    description: For Flight SQL, grpc://HOST:PORT or grpc+tls://HOST:PORT. For Solr, http://HOST:8983/solr or the same with https.
                    minLength: 1
                    type: string
                  user:
                    description: The user to connect as. It needs only to read.
                    nullable: true
                    type: string
                required:
                - url
                type: object
              hive:
                description: Hive, Impala or Spark, through HiveServer2's protocol.
                nullable: true
                properties:
                  authentication:
                    description: 'plain is SASL PLAIN, which Hive calls NONE, LDAP or CUSTOM; nosasl is bare Thrift. Default: plain, or nosasl for Impala with no user.'
                    enum:
                    - plain
                    - nosasl
                    - null
                    nullable: true
                    type: string
                  columnTypes:
                    additionalProperties:
                      type: string
                    description: 'Types to read single columns as, by TABLE.COLUMN or DATABASE.TABLE.COLUMN: text, or numeric(PRECISION,SCALE).'
                    type: object
                  database:
                    description: 'The database to read, unless a DataSource names another as its schema. Default: default.'
                    nullable: true
                    type: string
                  dialect:
                    default: hive
                    description: Whose SQL the server speaks.
                    enum:
                    - hive
                    - impala
                    - spark
                    type: string
                  host:
                    description: The server's host name or address.
                    minLength: 1
                    type: string
                  password:
                    description: Where the user's password is kept.
                    nullable: true
                    properties:
                      secretKeyRef:
                        description: A key of a Secret that has the label tributary.dev/credentials=true.
                        properties:
                          key:
                            description: The key within it.
                            type: string
                          name:
                            description: The Secret's name.
                            type: string
                        required:
                        - key
                        - name
                        type: object
                    required:
                    - secretKeyRef
                    type: object
                  port:
                    description: 'The server''s port. Default: 10000, or 21050 for Impala.'
                    maximum: 65535.0
                    minimum: 1.0
                    nullable: true
                    type: integer
                  tls:
                    description: 'How the connection is encrypted. Default: it is not. The protocol cannot negotiate, so the mode is disable, require, verify-ca or verify-full.'
                    nullable: true
                    properties:
                      ca:
                        description: 'Where the PEM certificates of the authorities to trust are kept. Default: the system''s.'
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      certificate:
                        description: Where the PEM certificate to show to the server is kept, with any intermediates after it.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      channelBinding:
                        description: 'As libpq''s channel_binding, and only for PostgreSQL. Default: prefer.'
                        enum:
                        - disable
                        - prefer
                        - require
                        - null
                        nullable: true
                        type: string
                      key:
                        description: Where that certificate's PEM private key is kept. It must not be encrypted.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      mode:
                        default: prefer
                        description: As libpq's sslmode.
                        enum:
                        - disable
                        - allow
                        - prefer
                        - require
                        - verify-ca
                        - verify-full
                        type: string
                    type: object
                  user:
                    description: The user to connect as. It needs only to read.
                    nullable: true
                    type: string
                required:
                - host
                type: object
              iceberg:
                description: An Iceberg REST catalog.
                nullable: true
                properties:
                  azure:
                    description: The same for Azure.
                    nullable: true
                    properties:
                      account:
                        description: 'The storage account. Default: AZURE_STORAGE_ACCOUNT_NAME.'
                        nullable: true
                        type: string
                      accountKey:
                        description: Where the account's key is kept. With no credential, requests are anonymous.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      clientId:
                        description: The service principal's application.
                        nullable: true
                        type: string
                      clientSecret:
                        description: Where a service principal's secret is kept. It needs tenantId and clientId.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      endpoint:
                        description: 'The account''s URL. Default: AZURE_STORAGE_ENDPOINT, else https://ACCOUNT.blob.core.windows.net.'
                        nullable: true
                        type: string
                      sasToken:
                        description: Where a shared access signature is kept.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      tenantId:
                        description: The service principal's tenant.
                        nullable: true
                        type: string
                      workloadIdentity:
                        description: Use the identity of the pod or the machine. This may ask its metadata service.
                        type: boolean
                    type: object
                  ca:
                    description: 'Where the PEM certificates of the authorities to trust are kept. Default: the system''s.'
                    nullable: true
                    properties:
                      secretKeyRef:
                        description: A key of a Secret that has the label tributary.dev/credentials=true.
                        properties:
                          key:
                            description: The key within it.
                            type: string
                          name:
                            description: The Secret's name.
                            type: string
                        required:
                        - key
                        - name
                        type: object
                    required:
                    - secretKeyRef
                    type: object
                  gcs:
                    description: The same for Google Cloud Storage.
                    nullable: true
                    properties:
                      endpoint:
                        description: 'The server''s URL. Default: GOOGLE_BASE_URL, else Google''s.'
                        nullable: true
                        type: string
                      serviceAccountKey:
                        description: Where a service account's JSON key is kept. With no credential, requests are anonymous.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      token:
                        description: Where an OAuth access token is kept.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      workloadIdentity:
                        description: Use the identity of the pod or the machine. This may ask its metadata service.
                        type: boolean
                    type: object
                  oauth:
                    description: Gets tokens by OAuth's client credentials flow, in place of a fixed token.
                    nullable: true
                    properties:
                      clientId:
                        description: The client to sign in as.
                        type: string
                      clientSecret:
                        description: Where the client's secret is kept.
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      scope:
                        description: 'Default: catalog.'
                        nullable: true
                        type: string
                      tokenUrl:
                        description: 'Default: the catalog''s own /v1/oauth/tokens.'
                        nullable: true
                        type: string
                    required:
                    - clientId
                    - clientSecret
                    type: object
                  path:
                    description: The folder or the bucket that holds the tables. Nothing outside it is read. It is needed to read local files, or to use the process's own credentials, unless the catalog is on localhost.
                    nullable: true
                    type: string
                  s3:
                    description: How to reach tables on S3. A key that the catalog vends is used in place of this one.
                    nullable: true
                    properties:
                      accessKeyId:
                        description: 'Default: AWS_ACCESS_KEY_ID. With no key at all, requests are anonymous.'
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      endpoint:
                        description: 'The server''s URL, such as http://minio:9000. Default: AWS_ENDPOINT_URL, else Amazon''s.'
                        nullable: true
                        type: string
                      instanceRole:
                        description: With no key, use the role of the pod or the machine. This may ask its metadata service.
                        type: boolean
                      region:
                        description: 'Default: AWS_REGION, else us-east-1.'
                        nullable: true
                        type: string
                      secretAccessKey:
                        description: The secret that goes with accessKeyId.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      sessionToken:
                        description: The token that goes with a temporary key.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                    type: object
                  token:
                    description: Where a bearer token is kept.
                    nullable: true
                    properties:
                      secretKeyRef:
                        description: A key of a Secret that has the label tributary.dev/credentials=true.
                        properties:
                          key:
                            description: The key within it.
                            type: string
                          name:
                            description: The Secret's name.
                            type: string
                        required:
                        - key
                        - name
                        type: object
                    required:
                    - secretKeyRef
                    type: object
                  url:
                    description: The catalog's URL, up to the /v1 in its calls.
                    minLength: 1
                    type: string
                  warehouse:
                    description: The warehouse to ask the catalog for, if it has several.
                    nullable: true
                    type: string
                required:
                - url
                type: object
              limits:
                default: {}
                description: How much of the engine Tributary may use.
                nullable: true
                properties:
                  connections:
                    default: 16
                    description: How many sessions may be busy at once, over all planners and workers.
                    minimum: 1.0
                    type: integer
                  lockTimeout:
                    description: 'How long a query waits for a locked table in PostgreSQL, MySQL or SQLite. Default: 30s, unless the server sets a lock timeout for the user.'
                    maxLength: 32
                    nullable: true
                    pattern: ^([0-9]+(ns|us|ms|s|m|h|d))+$
                    type: string
                  memory:
                    description: The memory that the engine has for one query, such as 64Gi. A join, grouping or sort that is expected to need more runs elsewhere.
                    minimum: 1.0
                    nullable: true
                    pattern: ^[0-9]+(\.[0-9]+)?([kMGTP]|[KMGTP]i)?$
                    x-kubernetes-int-or-string: true
                  preciousCpu:
                    description: Plans spare the engine's CPU, even if queries then take longer.
                    nullable: true
                    type: boolean
                type: object
              mysql:
                description: A MySQL or MariaDB server.
                nullable: true
                properties:
                  columnTypes:
                    additionalProperties:
                      type: string
                    description: 'Types to read single columns as, by TABLE.COLUMN or SCHEMA.TABLE.COLUMN: text, or numeric(PRECISION,SCALE).'
                    type: object
                  database:
                    description: The database to connect to.
                    minLength: 1
                    type: string
                  host:
                    description: The server's host name or address.
                    minLength: 1
                    type: string
                  password:
                    description: Where the user's password is kept.
                    nullable: true
                    properties:
                      secretKeyRef:
                        description: A key of a Secret that has the label tributary.dev/credentials=true.
                        properties:
                          key:
                            description: The key within it.
                            type: string
                          name:
                            description: The Secret's name.
                            type: string
                        required:
                        - key
                        - name
                        type: object
                    required:
                    - secretKeyRef
                    type: object
                  port:
                    description: 'The server''s port. Default: the usual one for its kind.'
                    maximum: 65535.0
                    minimum: 1.0
                    nullable: true
                    type: integer
                  tls:
                    description: How the connection is encrypted.
                    nullable: true
                    properties:
                      ca:
                        description: 'Where the PEM certificates of the authorities to trust are kept. Default: the system''s.'
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      certificate:
                        description: Where the PEM certificate to show to the server is kept, with any intermediates after it.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      channelBinding:
                        description: 'As libpq''s channel_binding, and only for PostgreSQL. Default: prefer.'
                        enum:
                        - disable
                        - prefer
                        - require
                        - null
                        nullable: true
                        type: string
                      key:
                        description: Where that certificate's PEM private key is kept. It must not be encrypted.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      mode:
                        default: prefer
                        description: As libpq's sslmode.
                        enum:
                        - disable
                        - allow
                        - prefer
                        - require
                        - verify-ca
                        - verify-full
                        type: string
                    type: object
                  user:
                    description: The user to connect as. It needs only to read.
                    minLength: 1
                    type: string
                required:
                - database
                - host
                - user
                type: object
              postgres:
                description: A PostgreSQL database.
                nullable: true
                properties:
                  columnTypes:
                    additionalProperties:
                      type: string
                    description: 'Types to read single columns as, by TABLE.COLUMN or SCHEMA.TABLE.COLUMN: text, or numeric(PRECISION,SCALE).'
                    type: object
                  database:
                    description: The database to connect to.
                    minLength: 1
                    type: string
                  host:
                    description: The server's host name or address.
                    minLength: 1
                    type: string
                  password:
                    description: Where the user's password is kept.
                    nullable: true
                    properties:
                      secretKeyRef:
                        description: A key of a Secret that has the label tributary.dev/credentials=true.
                        properties:
                          key:
                            description: The key within it.
                            type: string
                          name:
                            description: The Secret's name.
                            type: string
                        required:
                        - key
                        - name
                        type: object
                    required:
                    - secretKeyRef
                    type: object
                  port:
                    description: 'The server''s port. Default: the usual one for its kind.'
                    maximum: 65535.0
                    minimum: 1.0
                    nullable: true
                    type: integer
                  tls:
                    description: How the connection is encrypted.
                    nullable: true
                    properties:
                      ca:
                        description: 'Where the PEM certificates of the authorities to trust are kept. Default: the system''s.'
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      certificate:
                        description: Where the PEM certificate to show to the server is kept, with any intermediates after it.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      channelBinding:
                        description: 'As libpq''s channel_binding, and only for PostgreSQL. Default: prefer.'
                        enum:
                        - disable
                        - prefer
                        - require
                        - null
                        nullable: true
                        type: string
                      key:
                        description: Where that certificate's PEM private key is kept. It must not be encrypted.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      mode:
                        default: prefer
                        description: As libpq's sslmode.
                        enum:
                        - disable
                        - allow
                        - prefer
                        - require
                        - verify-ca
                        - verify-full
                        type: string
                    type: object
                  user:
                    description: The user to connect as. It needs only to read.
                    minLength: 1
                    type: string
                required:
                - database
                - host
                - user
                type: object
              solr:
                description: A Solr server, whose collections are tables.
                nullable: true
                properties:
                  ca:
                    description: 'Where the PEM certificates of the authorities to trust are kept. Default: the system''s.'
                    nullable: true
                    properties:
                      secretKeyRef:
                        description: A key of a Secret that has the label tributary.dev/credentials=true.
                        properties:
                          key:
                            description: The key within it.
                            type: string
                          name:
                            description: The Secret's name.
                            type: string
                        required:
                        - key
                        - name
                        type: object
                    required:
                    - secretKeyRef
                    type: object
                  password:
                    description: Where the user's password is kept.
                    nullable: true
                    properties:
                      secretKeyRef:
                        description: A key of a Secret that has the label tributary.dev/credentials=true.
                        properties:
                          key:
                            description: The key within it.
                            type: string
                          name:
                            description: The Secret's name.
                            type: string
                        required:
                        - key
                        - name
                        type: object
                    required:
                    - secretKeyRef
                    type: object
                  token:
                    description: Where a bearer token is kept, to be sent in place of a user and a password.
                    nullable: true
                    properties:
                      secretKeyRef:
                        description: A key of a Secret that has the label tributary.dev/credentials=true.
                        properties:
                          key:
                            description: The key within it.
                            type: string
                          name:
                            description: The Secret's name.
                            type: string
                        required:
                        - key
                        - name
                        type: object
                    required:
                    - secretKeyRef
                    type: object
                  url:
                    description: For Flight SQL, grpc://HOST:PORT or grpc+tls://HOST:PORT. For Solr, http://HOST:8983/solr or the same with https.
                    minLength: 1
                    type: string
                  user:
                    description: The user to connect as. It needs only to read.
                    nullable: true
                    type: string
                required:
                - url
                type: object
              sqlite:
                description: A SQLite file.
                nullable: true
                properties:
                  columnTypes:
                    additionalProperties:
                      type: string
                    description: 'Types to read single columns as, by TABLE.COLUMN: text, or numeric(PRECISION,SCALE).'
                    type: object
                  path:
                    description: 'The database file: absolute, or relative to the manifest.'
                    minLength: 1
                    type: string
                required:
                - path
                type: object
              staging:
                description: Lets queries put rows from elsewhere into the engine for a while, to be joined there.
                nullable: true
                properties:
                  folder:
                    description: 'For hive with the dialect spark: a folder that the planners and the engine have at the same absolute path. Engines with the same folder hand rows to each other directly.'
                    nullable: true
                    type: string
                  lifetime:
                    description: 'What a crash leaves behind is removed at this age. Make it longer than any query. Default: 1h.'
                    maxLength: 32
                    nullable: true
                    pattern: ^([0-9]+(ns|us|ms|s|m|h|d))+$
                    type: string
                  schema:
                    description: 'For postgres: a schema in which the user may create tables.'
                    nullable: true
                    type: string
                type: object
            type: object
            x-kubernetes-validations:
            - message: must have exactly one of postgres, mysql, sqlite, files, iceberg, flightSql, hive, solr, adbc
              rule: '[has(self.postgres), has(self.mysql), has(self.sqlite), has(self.files), has(self.iceberg), has(self.flightSql), has(self.hive), has(self.solr), has(self.adbc)].exists_one(given, given)'
          status:
            description: What the operator found when it last connected.
            nullable: true
            properties:
              conditions:
                description: Ready says whether the resource works, and if not, why.
                items:
                  description: Condition contains details for one aspect of the current state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition transitioned from one status to another. This should be when the underlying condition changed. If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation that the condition was set based upon. For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date with respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating the reason for the condition's last transition. Producers of specific condition types may define expected values and meanings for this field, and whether the values are considered a guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              engine:
                description: The kind of engine, such as postgres.
                nullable: true
                type: string
              observedGeneration:
                description: The generation of the resource that this status describes.
                format: int64
                nullable: true
                type: integer
              version:
                description: The engine's own words for its version.
                nullable: true
                type: string
            type: object
        required:
        - spec
        title: QueryEngine
        type: object
    served: true
    storage: true
    subresources:
      status: {}
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: datasources.tributary.dev
spec:
  group: tributary.dev
  names:
    categories:
    - tributary
    kind: DataSource
    plural: datasources
    shortNames:
    - dsrc
    singular: datasource
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.schema
      name: Schema
      type: string
    - jsonPath: .status.tables
      name: Tables
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      priority: 0
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      priority: 0
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Message
      priority: 1
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A SQL schema, and the engines that hold its tables.
        properties:
          spec:
            description: 'A body of data: one SQL schema, however many engines hold it.'
            properties:
              engines:
                description: The engines that hold the data, all with the same rows. The first decides tables and types.
                items:
                  properties:
                    name:
                      description: The name of a QueryEngine.
                      maxLength: 253
                      minLength: 1
                      type: string
                    schema:
                      description: 'The engine''s schema that holds the tables. Default: the engine''s own default.'
                      nullable: true
                      type: string
                    tables:
                      additionalProperties:
                        type: string
                      description: Our name for a table, then this engine's name for it. Other tables are matched by name.
                      type: object
                  required:
                  - name
                  type: object
                maxItems: 32
                minItems: 1
                type: array
                x-kubernetes-validations:
                - message: must not list an engine twice
                  rule: self.all(a, self.exists_one(b, a.name == b.name))
              freshness:
                description: 'Checks at each refresh that the copies have kept up with the first engine. Default: they are trusted.'
                nullable: true
                properties:
                  columns:
                    additionalProperties:
                      type: string
                    description: 'Our name for a table, then a column of it that only grows: an integer, a date or a timestamp. A copy whose greatest value is behind the first engine''s is not used for that table.'
                    type: object
                  maxLag:
                    description: 'How far a date or a timestamp may be behind. Default: 0s.'
                    maxLength: 32
                    nullable: true
                    pattern: ^([0-9]+(ns|us|ms|s|m|h|d))+$
                    type: string
                required:
                - columns
                type: object
              refreshInterval:
                default: 10m
                description: 'How often tables and statistics are read again. Default: 10m.'
                maxLength: 32
                nullable: true
                pattern: ^([0-9]+(ns|us|ms|s|m|h|d))+$
                type: string
                x-kubernetes-validations:
                - message: must be longer than zero
                  rule: self.matches('[1-9]')
              schemas:
                description: 'Which of the engines'' schemas to offer, each as a SQL schema named SOURCE_SCHEMA. Default: only one, named SOURCE.'
                nullable: true
                properties:
                  exclude:
                    description: Globs for schemas to leave out even though they are included.
                    items:
                      type: string
                    type: array
                  include:
                    description: 'Globs over the engine''s names for its schemas. Default: every schema but the system''s own.'
                    items:
                      type: string
                    nullable: true
                    type: array
                type: object
              tables:
                description: 'Which tables to offer. Default: all.'
                nullable: true
                properties:
                  exclude:
                    description: Globs for tables to leave out even though they are included.
                    items:
                      type: string
                    type: array
                  include:
                    description: 'Globs over our names for the tables. Default: every table.'
                    items:
                      type: string
                    nullable: true
                    type: array
                type: object
            required:
            - engines
            type: object
          status:
            description: What the operator last discovered and published.
            nullable: true
            properties:
              conditions:
                description: Ready says whether the resource works, and if not, why.
                items:
                  description: Condition contains details for one aspect of the current state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition transitioned from one status to another. This should be when the underlying condition changed. If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation that the condition was set based upon. For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date with respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating the reason for the condition's last transition. Producers of specific condition types may define expected values and meanings for this field, and whether the values are considered a guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: The generation of the resource that this status describes.
                format: int64
                nullable: true
                type: integer
              schema:
                description: The SQL schema that holds the tables.
                nullable: true
                type: string
              schemaVersion:
                description: Names the published schema. It changes with tables, columns and statistics.
                nullable: true
                type: string
              tables:
                description: How many tables are published.
                format: int64
                nullable: true
                type: integer
            type: object
        required:
        - spec
        title: DataSource
        type: object
        x-kubernetes-validations:
        - message: 'metadata.name: the schemas system and information_schema are reserved'
          rule: '!(self.metadata.name in [''system'', ''information-schema'', ''information.schema''])'
    served: true
    storage: true
    subresources:
      status: {}
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: workerpools.tributary.dev
spec:
  group: tributary.dev
  names:
    categories:
    - tributary
    kind: WorkerPool
    plural: workerpools
    shortNames:
    - wp
    singular: workerpool
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.replicas
      name: Desired
      type: integer
    - jsonPath: .status.readyReplicas
      name: Available
      type: integer
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      priority: 0
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      priority: 0
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Message
      priority: 1
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A set of workers that execute the stages of queries.
        properties:
          spec:
            description: A set of like workers. Planners use the workers of every pool.
            properties:
              autoscaling:
                description: Bounds within which a HorizontalPodAutoscaler sets replicas.
                nullable: true
                properties:
                  maxReplicas:
                    description: The most workers.
                    format: int32
                    type: integer
                  minReplicas:
                    default: 1
                    description: The fewest workers.
                    format: int32
                    minimum: 1.0
                    type: integer
                  targetCpuPercent:
                    default: 70
                    description: The mean CPU use to aim for, as a percentage of the request.
                    format: int32
                    minimum: 1.0
                    type: integer
                  targetDemandPercent:
                    description: 'Also scale until each worker''s tributary_worker_demand is this, in percent: at 100, every query has the workers that it would take, to itself. It needs a custom metrics adapter.'
                    format: int32
                    minimum: 1.0
                    nullable: true
                    type: integer
                required:
                - maxReplicas
                type: object
                x-kubernetes-validations:
                - fieldPath: .maxReplicas
                  message: must be at least minReplicas
                  rule: self.minReplicas <= self.maxReplicas
              nodeSelector:
                additionalProperties:
                  type: string
                description: Labels that a node must have to run these workers.
                nullable: true
                type: object
              placement:
                description: Where the workers run in relation to the pods of an engine.
                nullable: true
                properties:
                  engineLabels:
                    additionalProperties:
                      type: string
                    description: The labels of the engine's pods.
                    minProperties: 1
                    type: object
                  engineNamespace:
                    description: 'The namespace of those pods. Default: the pool''s.'
                    nullable: true
                    type: string
                  relation:
                    description: apart keeps the workers off the engine's nodes, so they take none of its CPU. beside puts them there, so rows do not cross the network. either leaves it to the scheduler.
                    enum:
                    - apart
                    - beside
                    - either
                    type: string
                  topologyKey:
                    description: 'The node label that says what counts as one place. Default: kubernetes.io/hostname.'
                    nullable: true
                    type: string
                required:
                - engineLabels
                - relation
                type: object
              replicas:
                default: 2
                description: How many workers to run. With autoscaling, the autoscaler sets this.
                format: int32
                minimum: 0.0
                type: integer
              resources:
                description: 'Each worker''s CPU and memory. Queries may use three quarters of the memory limit, or less of a small one. Default: the chart''s workers.resources.'
                nullable: true
                properties:
                  claims:
                    description: Claims lists the names of resources, defined in spec.resourceClaims, that are used by this container. This is an alpha field and requires enabling the DynamicResourceAllocation feature gate. This field is immutable. It can only be set for containers.
                    items:
                      description: ResourceClaim references one entry in PodSpec.ResourceClaims.
                      properties:
                        name:
                          description: Name must match the name of one entry in pod.spec.resourceClaims of the Pod where this field is used. It makes that resource available inside a container.
                          type: string
                        request:
                          description: Request is the name chosen for a request in the referenced claim. If empty, everything from the claim is made available, otherwise only the result of this request.
                          type: string
                      required:
                      - name
                      type: object
                    type: array
                  limits:
                    additionalProperties:
                      description: 'Quantity is a fixed-point representation of a number. It provides convenient marshaling/unmarshaling in JSON and YAML, in addition to String() and AsInt64() accessors. The serialization format is: ``` <quantity> ::= <signedNumber><suffix> (Note that <suffix> may be empty, from the "" case in <decimalSI>.) <digit> ::= 0 | 1 | ... | 9 <digits> ::= <digit> | <digit><digits> <number> ::= <digits> | <digits>.<digits> | <digits>. | .<digits> <sign> ::= "+" | "-" <signedNumber> ::= <number> | <sign><number> <suffix> ::= <binarySI> | <decimalExponent> | <decimalSI> <binarySI> ::= Ki | Mi | Gi | Ti | Pi | Ei (International System of units; See: http://physics.nist.gov/cuu/Units/binary.html) <decimalSI> ::= m | "" | k | M | G | T | P | E (Note that 1024 = 1Ki but 1000 = 1k; I didn''t choose the capitalization.) <decimalExponent> ::= "e" <signedNumber> | "E" <signedNumber> ``` No matter which of the three exponent forms is used, no quantity may represent a number greater than 2^63-1 in magnitude, nor may it have more than 3 decimal places. Numbers larger or more precise will be capped or rounded up. (E.g.: 0.1m will rounded up to 1m.) This may be extended in the future if we require larger or smaller quantities. When a Quantity is parsed from a string, it will remember the type of suffix it had, and will use the same type again when it is serialized. Before serializing, Quantity will be put in "canonical form". This means that Exponent/suffix will be adjusted up or down (with a corresponding increase or decrease in Mantissa) such that: - No precision is lost - No fractional digits will be emitted - The exponent (or suffix) is as large as possible. The sign will be omitted unless the number is negative. Examples: - 1.5 will be serialized as "1500m" - 1.5Gi will be serialized as "1536Mi" Note that the quantity will NEVER be internally represented by a floating point number. That is the whole point of this exercise. Non-canonical values will still parse as long as they are well formed, but will be re-emitted in their canonical form. (So always use canonical form, or don''t diff.) This format is intended to make it difficult to use these numbers without writing some sort of special handling code in the hopes that that will cause implementors to also use a fixed point implementation.'
                      x-kubernetes-int-or-string: true
                    description: 'Limits describes the maximum amount of compute resources allowed. More info: https://kubernetes.io/docs/concepts/configuration/manage-resources-containers/'
                    type: object
                  requests:
                    additionalProperties:
                      description: 'Quantity is a fixed-point representation of a number. It provides convenient marshaling/unmarshaling in JSON and YAML, in addition to String() and AsInt64() accessors. The serialization format is: ``` <quantity> ::= <signedNumber><suffix> (Note that <suffix> may be empty, from the "" case in <decimalSI>.) <digit> ::= 0 | 1 | ... | 9 <digits> ::= <digit> | <digit><digits> <number> ::= <digits> | <digits>.<digits> | <digits>. | .<digits> <sign> ::= "+" | "-" <signedNumber> ::= <number> | <sign><number> <suffix> ::= <binarySI> | <decimalExponent> | <decimalSI> <binarySI> ::= Ki | Mi | Gi | Ti | Pi | Ei (International System of units; See: http://physics.nist.gov/cuu/Units/binary.html) <decimalSI> ::= m | "" | k | M | G | T | P | E (Note that 1024 = 1Ki but 1000 = 1k; I didn''t choose the capitalization.) <decimalExponent> ::= "e" <signedNumber> | "E" <signedNumber> ``` No matter which of the three exponent forms is used, no quantity may represent a number greater than 2^63-1 in magnitude, nor may it have more than 3 decimal places. Numbers larger or more precise will be capped or rounded up. (E.g.: 0.1m will rounded up to 1m.) This may be extended in the future if we require larger or smaller quantities. When a Quantity is parsed from a string, it will remember the type of suffix it had, and will use the same type again when it is serialized. Before serializing, Quantity will be put in "canonical form". This means that Exponent/suffix will be adjusted up or down (with a corresponding increase or decrease in Mantissa) such that: - No precision is lost - No fractional digits will be emitted - The exponent (or suffix) is as large as possible. The sign will be omitted unless the number is negative. Examples: - 1.5 will be serialized as "1500m" - 1.5Gi will be serialized as "1536Mi" Note that the quantity will NEVER be internally represented by a floating point number. That is the whole point of this exercise. Non-canonical values will still parse as long as they are well formed, but will be re-emitted in their canonical form. (So always use canonical form, or don''t diff.) This format is intended to make it difficult to use these numbers without writing some sort of special handling code in the hopes that that will cause implementors to also use a fixed point implementation.'
                      x-kubernetes-int-or-string: true
                    description: 'Requests describes the minimum amount of compute resources required. If Requests is omitted for a container, it defaults to Limits if that is explicitly specified, otherwise to an implementation-defined value. Requests cannot exceed Limits. More info: https://kubernetes.io/docs/concepts/configuration/manage-resources-containers/'
                    type: object
                type: object
              tolerations:
                description: The taints that these workers tolerate.
                items:
                  description: The pod this Toleration is attached to tolerates any taint that matches the triple <key,value,effect> using the matching operator <operator>.
                  properties:
                    effect:
                      description: Effect indicates the taint effect to match. Empty means match all taint effects. When specified, allowed values are NoSchedule, PreferNoSchedule and NoExecute.
                      type: string
                    key:
                      description: Key is the taint key that the toleration applies to. Empty means match all taint keys. If the key is empty, operator must be Exists; this combination means to match all values and all keys.
                      type: string
                    operator:
                      description: Operator represents a key's relationship to the value. Valid operators are Exists and Equal. Defaults to Equal. Exists is equivalent to wildcard for value, so that a pod can tolerate all taints of a particular category.
                      type: string
                    tolerationSeconds:
                      description: TolerationSeconds represents the period of time the toleration (which must be of effect NoExecute, otherwise this field is ignored) tolerates the taint. By default, it is not set, which means tolerate the taint forever (do not evict). Zero and negative values will be treated as 0 (evict immediately) by the system.
                      format: int64
                      type: integer
                    value:
                      description: Value is the taint value the toleration matches to. If the operator is Exists, the value should be empty, otherwise just a regular string.
                      type: string
                  type: object
                nullable: true
                type: array
            type: object
          status:
            description: The state of the pool's Deployment.
            nullable: true
            properties:
              conditions:
                description: Ready says whether the resource works, and if not, why.
                items:
                  description: Condition contains details for one aspect of the current state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition transitioned from one status to another. This should be when the underlying condition changed. If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation that the condition was set based upon. For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date with respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating the reason for the condition's last transition. Producers of specific condition types may define expected values and meanings for this field, and whether the values are considered a guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: The generation of the resource that this status describes.
                format: int64
                nullable: true
                type: integer
              readyReplicas:
                default: 0
                description: How many of them take work.
                format: int32
                type: integer
              replicas:
                default: 0
                description: How many workers exist.
                format: int32
                type: integer
              selector:
                default: ''
                description: The label selector of the workers' pods.
                type: string
            type: object
        required:
        - spec
        title: WorkerPool
        type: object
        x-kubernetes-validations:
        - message: 'metadata.name: must have at most 46 characters, and no dot'
          rule: self.metadata.name.matches('^[a-z0-9-]{1,46}$')
    served: true
    storage: true
    subresources:
      scale:
        labelSelectorPath: .status.selector
        specReplicasPath: .spec.replicas
        statusReplicasPath: .status.replicas
      status: {}
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: virtualviews.tributary.dev
spec:
  group: tributary.dev
  names:
    categories:
    - tributary
    kind: VirtualView
    plural: virtualviews
    shortNames:
    - vv
    singular: virtualview
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.schema
      name: Schema
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      priority: 0
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      priority: 0
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Message
      priority: 1
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A named query over any sources or other views.
        properties:
          spec:
            description: A named query over any sources or other views.
            properties:
              description:
                description: What the view is for. Tools that browse the catalog show it as the view's comment.
                nullable: true
                type: string
              schema:
                default: views
                description: 'The SQL schema that holds the view, which may also be a DataSource''s. Default: views.'
                maxLength: 253
                minLength: 1
                nullable: true
                type: string
              security:
                default: invoker
                description: With invoker, a user needs grants on the view and its tables. With definer, a grant on the view is enough, and its definition and tables stay unseen.
                enum:
                - invoker
                - definer
                type: string
              sql:
                description: One query, without parameters. Bare table names are looked for first in the view's schema.
                minLength: 1
                type: string
            required:
            - sql
            type: object
          status:
            nullable: true
            properties:
              conditions:
                description: Ready says whether the resource works, and if not, why.
                items:
                  description: Condition contains details for one aspect of the current state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition transitioned from one status to another. This should be when the underlying condition changed. If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation that the condition was set based upon. For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date with respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating the reason for the condition's last transition. Producers of specific condition types may define expected values and meanings for this field, and whether the values are considered a guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: The generation of the resource that this status describes.
                format: int64
                nullable: true
                type: integer
            type: object
        required:
        - spec
        title: VirtualView
        type: object
    served: true
    storage: true
    subresources:
      status: {}
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: accesspolicies.tributary.dev
spec:
  group: tributary.dev
  names:
    categories:
    - tributary
    kind: AccessPolicy
    plural: accesspolicies
    shortNames:
    - apol
    singular: accesspolicy
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.users
      name: Users
      type: string
    - jsonPath: .spec.groups
      name: Groups
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      priority: 0
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      priority: 0
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Message
      priority: 1
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: What some users may read. Once any exists, what none of them grants is denied.
        properties:
          spec:
            description: What some users may read. Once any AccessPolicy exists, what none of them grants is denied.
            properties:
              grants:
                description: What they may read. A user sees whatever any grant of any policy shows them.
                items:
                  properties:
                    columns:
                      description: 'Columns of those tables, spelled exactly. Default: all.'
                      items:
                        type: string
                      nullable: true
                      type: array
                    masks:
                      additionalProperties:
                        nullable: true
                        type: string
                      description: For a column, the SQL expression whose value is seen in its place.
                      nullable: true
                      type: object
                    rowFilter:
                      description: A SQL condition that a row must meet to be seen. It may use current_user and subqueries.
                      nullable: true
                      type: string
                    schema:
                      description: A SQL schema, or "*" for all.
                      maxLength: 253
                      minLength: 1
                      type: string
                    tables:
                      description: 'Tables and views of that schema, spelled exactly. Default: all.'
                      items:
                        type: string
                      nullable: true
                      type: array
                  required:
                  - schema
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                type: array
              groups:
                description: The groups whose members it applies to.
                items:
                  type: string
                type: array
              users:
                description: The users that it applies to. "*" is everyone.
                items:
                  type: string
                type: array
            required:
            - grants
            type: object
            x-kubernetes-validations:
            - message: must have users or groups
              rule: has(self.users) || has(self.groups)
          status:
            nullable: true
            properties:
              conditions:
                description: Ready says whether the resource works, and if not, why.
                items:
                  description: Condition contains details for one aspect of the current state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition transitioned from one status to another. This should be when the underlying condition changed. If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation that the condition was set based upon. For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date with respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating the reason for the condition's last transition. Producers of specific condition types may define expected values and meanings for this field, and whether the values are considered a guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: The generation of the resource that this status describes.
                format: int64
                nullable: true
                type: integer
            type: object
        required:
        - spec
        title: AccessPolicy
        type: object
    served: true
    storage: true
    subresources:
      status: {}
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: materializations.tributary.dev
spec:
  group: tributary.dev
  names:
    categories:
    - tributary
    kind: Materialization
    plural: materializations
    shortNames:
    - mat
    singular: materialization
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.tables
      name: Tables
      type: integer
    - jsonPath: .status.readyTables
      name: Loaded
      type: integer
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      priority: 0
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      priority: 0
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Message
      priority: 1
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A copy in Parquet of a DataSource's tables, or of a VirtualView.
        properties:
          spec:
            description: A copy in Parquet, which queries read when it is fresh enough and cheaper than its source.
            properties:
              refresh:
                description: How the copy is kept up to date.
                properties:
                  interval:
                    description: With full, how often to copy; default 10m. With changes, the least time between two versions; default 0s.
                    maxLength: 32
                    nullable: true
                    pattern: ^([0-9]+(ns|us|ms|s|m|h|d))+$
                    type: string
                  maxRetainedWal:
                    description: 'With changes, how much WAL the slot may hold back. Past that it is dropped, and the tables are loaded again. Default: 10Gi.'
                    minimum: 1.0
                    nullable: true
                    pattern: ^[0-9]+(\.[0-9]+)?([kMGTP]|[KMGTP]i)?$
                    x-kubernetes-int-or-string: true
                  mode:
                    description: changes follows a PostgreSQL database by logical replication. full copies everything again at each interval.
                    enum:
                    - changes
                    - full
                    type: string
                  publication:
                    description: 'With changes, the publication to follow. Default: tributary.'
                    nullable: true
                    type: string
                  slot:
                    description: 'With changes, the replication slot, which a database''s Materializations share. Default: tributary_ and the database''s oid.'
                    nullable: true
                    type: string
                required:
                - mode
                type: object
              source:
                description: The DataSource whose tables are copied, from its first engine.
                nullable: true
                type: string
              store:
                description: Where the copy is kept.
                properties:
                  azure:
                    description: How to reach a path that starts with az://.
                    nullable: true
                    properties:
                      account:
                        description: 'The storage account. Default: AZURE_STORAGE_ACCOUNT_NAME.'
                        nullable: true
                        type: string
                      accountKey:
                        description: Where the account's key is kept. With no credential, requests are anonymous.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      clientId:
                        description: The service principal's application.
                        nullable: true
                        type: string
                      clientSecret:
                        description: Where a service principal's secret is kept. It needs tenantId and clientId.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      endpoint:
                        description: 'The account''s URL. Default: AZURE_STORAGE_ENDPOINT, else https://ACCOUNT.blob.core.windows.net.'
                        nullable: true
                        type: string
                      sasToken:
                        description: Where a shared access signature is kept.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      tenantId:
                        description: The service principal's tenant.
                        nullable: true
                        type: string
                      workloadIdentity:
                        description: Use the identity of the pod or the machine. This may ask its metadata service.
                        type: boolean
                    type: object
                  gcs:
                    description: How to reach a path that starts with gs://.
                    nullable: true
                    properties:
                      endpoint:
                        description: 'The server''s URL. Default: GOOGLE_BASE_URL, else Google''s.'
                        nullable: true
                        type: string
                      serviceAccountKey:
                        description: Where a service account's JSON key is kept. With no credential, requests are anonymous.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      token:
                        description: Where an OAuth access token is kept.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      workloadIdentity:
                        description: Use the identity of the pod or the machine. This may ask its metadata service.
                        type: boolean
                    type: object
                  path:
                    description: A folder or a bucket, written as for a files engine. The copy goes into a subfolder with the Materialization's name.
                    minLength: 1
                    type: string
                  s3:
                    description: How to reach a path that starts with s3://.
                    nullable: true
                    properties:
                      accessKeyId:
                        description: 'Default: AWS_ACCESS_KEY_ID. With no key at all, requests are anonymous.'
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      endpoint:
                        description: 'The server''s URL, such as http://minio:9000. Default: AWS_ENDPOINT_URL, else Amazon''s.'
                        nullable: true
                        type: string
                      instanceRole:
                        description: With no key, use the role of the pod or the machine. This may ask its metadata service.
                        type: boolean
                      region:
                        description: 'Default: AWS_REGION, else us-east-1.'
                        nullable: true
                        type: string
                      secretAccessKey:
                        description: The secret that goes with accessKeyId.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      sessionToken:
                        description: The token that goes with a temporary key.
                        nullable: true
                        properties:
                          secretKeyRef:
                            description: A key of a Secret that has the label tributary.dev/credentials=true.
                            properties:
                              key:
                                description: The key within it.
                                type: string
                              name:
                                description: The Secret's name.
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                    type: object
                required:
                - path
                type: object
              tables:
                description: 'Which of the source''s tables to copy. Default: all.'
                nullable: true
                properties:
                  exclude:
                    description: Globs for tables to leave out even though they are included.
                    items:
                      type: string
                    type: array
                  include:
                    description: 'Globs over our names for the tables. Default: every table.'
                    items:
                      type: string
                    nullable: true
                    type: array
                type: object
              view:
                description: The VirtualView that is copied. It needs the mode full.
                nullable: true
                type: string
            required:
            - refresh
            - store
            type: object
            x-kubernetes-validations:
            - message: must have exactly one of source, view
              rule: has(self.source) != has(self.view)
          status:
            description: What the operator last found in the store.
            nullable: true
            properties:
              conditions:
                description: Ready says whether the resource works, and if not, why.
                items:
                  description: Condition contains details for one aspect of the current state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition transitioned from one status to another. This should be when the underlying condition changed. If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation that the condition was set based upon. For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date with respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating the reason for the condition's last transition. Producers of specific condition types may define expected values and meanings for this field, and whether the values are considered a guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: The generation of the resource that this status describes.
                format: int64
                nullable: true
                type: integer
              readyTables:
                default: 0
                description: How many of them are ready to be read.
                format: int64
                type: integer
              tables:
                default: 0
                description: How many tables it covers.
                format: int64
                type: integer
            type: object
        required:
        - spec
        title: Materialization
        type: object
    served: true
    storage: true
    subresources:
      status: {}
