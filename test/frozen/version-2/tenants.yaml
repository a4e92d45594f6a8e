# A name may be a word or a number, and a value may be quoted.
acme: ${FROZEN_OTHER_URL}
42: "${FROZEN_MAIN_URL}"
