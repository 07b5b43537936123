import { bucketCases } from "../support/bucket_cases.ts";

bucketCases("buckets");
