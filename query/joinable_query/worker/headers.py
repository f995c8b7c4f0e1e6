"""The headers that route a request's reply. The first three are those of Spring Kafka."""

CORRELATION = "kafka_correlationId"
REPLY_TOPIC = "kafka_replyTopic"
REPLY_PARTITION = "kafka_replyPartition"
DEADLINE = "joinable_deadline"
# A client of an earlier release asks by another name, and so gets no plan that it would misread.
PLANS = (
    "joinable_step_plans"  # Asks for each link's plan, from which our client writes any dialect.
)
